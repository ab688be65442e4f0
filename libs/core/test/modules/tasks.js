import { writeFileSync } from "node:fs"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Channel, Cluster, Future, Parallel, RemoteRef, Task } from "tutti"

export const echo = Task.make("echo", (value) => value)
export const square = Task.make("square", (n) => n * n)
export const squareLater = Task.make("squareLater", async (n) => n * n)
export const squareEffect = Task.make("squareEffect", (n) => Effect.as(Effect.yieldNow, n * n))
export const whoAmI = Task.make("whoAmI", (_, { worker }) => worker)
export const add = Task.make("add", ([left, right]) => Effect.succeed(left + right))

export class TooBig extends Schema.TaggedError()("TooBig", { limit: Schema.Number }) {}
export class Point extends Schema.Class("Point")({ x: Schema.Number, y: Schema.Number }) {
  get length() {
    return Math.hypot(this.x, this.y)
  }
}

export const capped = Task.make("capped", { error: TooBig }, (n) =>
  n > 10 ? Effect.fail(new TooBig({ limit: 10 })) : Effect.succeed(n),
)
export const mirror = Task.make(
  "mirror",
  { input: Point, output: Point },
  (point) => new Point({ x: point.length, y: point.x }),
)
export const halve = Task.make("halve", { input: Schema.Int, output: Schema.Int }, (n) => n / 2)
export const liar = Task.make("liar", { output: Schema.Number }, () => "seven")
export const undeclared = Task.make("undeclared", () => Effect.fail({ code: 42 }))

export const explode = Task.make("explode", function explodeOnWorker() {
  throw Object.assign(new RangeError("boom", { cause: new Error("root") }), { code: "E_BOOM", socket: () => {} })
})

export const callOn = Task.make("callOn", (on) => Task.call(whoAmI, undefined, { on }))
export const callCapped = Task.make("callCapped", () =>
  Effect.catchTag(Task.call(capped, 11), "TooBig", (error) => Effect.succeed(error instanceof TooBig)),
)
export const callExplode = Task.make("callExplode", () => Task.call(explode, undefined))
export const innerMap = Task.make("innerMap", (n) =>
  Effect.map(Parallel.map(Parallel.range(0, n), square), (all) => all.length),
)
export const listWorkers = Task.make("listWorkers", () => Effect.map(Cluster.workers, (all) => all.map(({ id }) => id)))
export const logs = Task.make("logs", () => Effect.annotateLogs(Effect.logWarning("careful", { n: 1 }), { job: "a" }))
export const traceId = Task.make("traceId", () => Effect.map(Effect.currentParentSpan, (span) => span.traceId))

const Counter = Context.Service("test/Counter")
const counterLayer = Layer.effect(
  Counter,
  Effect.acquireRelease(
    Effect.sync(() => ({ calls: 0 })),
    ({ calls }) => Effect.log(`counter released after ${calls}`),
  ),
)
export const count = Task.make("count", { layer: counterLayer }, () => Counter.useSync((counter) => ++counter.calls))
export const brokenLayer = Task.make(
  "brokenLayer",
  { layer: Layer.effectDiscard(Effect.fail(new Error("no database"))) },
  () => 1,
)

/** Says that it has begun, then waits until it is interrupted, and says that too. */
export const hang = Task.make("hang", (events) =>
  Effect.ensuring(
    Effect.andThen(Channel.put(events, "begun"), Effect.never),
    Effect.ignore(Channel.put(events, "finalized")),
  ),
)

export const untilAborted = Task.make("untilAborted", async ({ events, after }, { signal }) => {
  const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve))
  await events.put("begun")
  await aborted
  globalThis[after] = true
})

/** Computes without yielding, until its caller gives up or, if it is `deaf`, for ever. */
export const spin = Task.make("spin", ({ deaf = false } = {}, { stopped }) => {
  while (deaf || !stopped());
  return "stopped"
})

/** Like `spin`, but it says where it runs first. */
export const announceAndSpin = Task.make("announceAndSpin", async ({ events, deaf = false }, { stopped, worker }) => {
  await events.put(worker)
  while (deaf || !stopped());
})

export const markAndSpin = Task.make("markAndSpin", (file, { stopped }) => {
  writeFileSync(file, "")
  while (!stopped());
})

export const exit = Task.make("exit", (code) => process.exit(code))
export const exitOnThree = Task.make("exitOnThree", (n) => (n === 3 ? process.exit(9) : n))
export const exitOnce = Task.make("exitOnce", { retries: 1 }, async (lives) =>
  (await lives.take()) === "die" ? process.exit(1) : "lived",
)

export const readFuture = Task.make("readFuture", (future) => Future.get(future))
export const lengthOfFuture = Task.make("lengthOfFuture", (future) =>
  Effect.map(Future.get(future), (point) => point.length),
)
export const completeFuture = Task.make("completeFuture", ({ future, value }) => Future.complete(future, value))
export const makeRef = Task.make("makeRef", (value) => RemoteRef.make(value))
export const makeProducer = Task.make("makeProducer", (items) =>
  Channel.produce((channel) => Channel.putAll(channel, items)),
)
export const holdRefOn = Task.make("holdRefOn", ({ on, events }) =>
  Effect.andThen(RemoteRef.make(1, { on }), Effect.andThen(Channel.put(events, "made"), Effect.never)),
)
export const reenter = Task.make("reenter", ([, ref]) => RemoteRef.set(ref, 2))

export const putAll = Task.make("putAll", ({ channel, items }) => Channel.putAll(channel, items))
export const putThenThrow = Task.make("putThenThrow", async function producerOnWorker({ channel, items }) {
  for (const item of items) await channel.put(item)
  throw new Error("producer broke")
})
export const putThenExit = Task.make("putThenExit", async ({ channel, items }) => {
  for (const item of items) await channel.put(item)
  process.exit(3)
})
export const bindThenExit = Task.make("bindThenExit", (channel) =>
  Effect.gen(function* () {
    yield* Channel.bind(channel, yield* Effect.forkScoped(Effect.never))
    yield* Channel.put(channel, 1)
    process.exit(3)
  }),
)
export const drain = Task.make("drain", (channel) => Stream.runCollect(Channel.toStream(channel)))
export const takeUpTo = Task.make("takeUpTo", ({ channel, max }) => Channel.takeUpTo(channel, max))
export const take = Task.make("take", (channel) => Channel.take(channel))
export const putPoint = Task.make("putPoint", (channel) =>
  Channel.put(Channel.withSchema(channel, Point), new Point({ x: 3, y: 4 })),
)

export const countTo = Task.make("countTo", function* (n) {
  for (let i = 0; i < n; i++) yield i
})
export const ticks = Task.make("ticks", async function* ({ name, made }) {
  try {
    for (let i = 0; ; i++) {
      await made.set(i)
      yield i
    }
  } finally {
    globalThis[name] = true
  }
})
export const endless = Task.make("endless", (events) =>
  Stream.ensuring(
    Stream.iterate(0, (n) => n + 1),
    Effect.ignore(Channel.put(events, "finalized")),
  ),
)
export const twoThenTooBig = Task.make("twoThenTooBig", { error: TooBig }, () =>
  Stream.concat(Stream.make(1, 2), Stream.fail(new TooBig({ limit: 2 }))),
)
export const twoThenThrow = Task.make("twoThenThrow", function* () {
  yield* [1, 2]
  throw new Error("generator broke")
})

export const defineLater = () => Task.make("definedLater", () => 1)
export const defineAgain = () => Task.make("square", () => 1)

export const refuseToCombine = Task.make("refuseToCombine", { error: TooBig }, () =>
  Effect.fail(new TooBig({ limit: 0 })),
)
