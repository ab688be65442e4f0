/** Goes past each limit in turn, and prints what happened. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Actor, Channel, Task, Topic, Tutti } from "tutti"

const MiB = 2 ** 20
const limits = {
  valueBytes: 4 * MiB,
  frameBytes: 2 * MiB,
  callsPerWorker: 8,
  queuedCalls: 16,
  waitingSenders: 100,
  outputBytes: 20_000,
  transitBytes: MiB / 8,
}

const nested = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], 0)

const echo = Task.make("echo", (value) => value)
const bytes = Task.make("bytes", (length) => new Uint8Array(length))
const nest = Task.make("nest", nested)
const take = Task.make("take", Channel.take)
const chatter = Task.make("chatter", (lines) => {
  for (let line = 0; line < lines; line++) console.error("x".repeat(1000))
})
const Stuck = Actor.make("stuck", { mailbox: 20 }, (gate) => ({ wait: () => Channel.take(gate) }))

const refusal = (effect) =>
  Effect.match(effect, { onSuccess: () => "passed", onFailure: (error) => error.limit ?? error.message })

const MANY = 100

/** How far a sender gets while nothing is consumed. Then all of it is consumed, so nothing was lost. */
const lead = Effect.fnUntraced(function* (send, consume) {
  let sent = 0
  const sending = Effect.replicateEffect(
    Effect.map(send, () => sent++),
    MANY,
  )
  const sender = yield* Effect.forkChild(sending)
  for (let last = -1; last !== sent || sent === 0; ) {
    last = sent
    yield* Effect.replicateEffect(Task.call(echo, 0, { on: 3 }), 10)
  }
  const ahead = sent
  yield* Effect.replicateEffect(consume, MANY)
  yield* Fiber.join(sender)
  return ahead
})

const TRIALS = {
  valueBytes: Effect.all([Task.call(echo, "x".repeat(5 * MiB)), Task.call(bytes, 5 * MiB)].map(refusal)),
  depth: Effect.suspend(() => Effect.all([Task.call(echo, nested(200_000)), Task.call(nest, 200_000)].map(refusal))),
  frameBytes: Effect.all([Task.call(echo, "x".repeat(3 * MiB)), Task.call(bytes, 3 * MiB)].map(refusal)),
  transitBytes: Effect.map(
    Effect.replicateEffect(Task.call(echo, new Uint8Array(MiB)), 16, { concurrency: 16 }),
    (all) => all.filter(({ length }) => length === MiB).length,
  ),
  itemKept: Effect.gen(function* () {
    const channel = yield* Channel.make({ capacity: 1 })
    yield* Channel.put(channel, new Uint8Array(3 * MiB))
    return [yield* refusal(Task.call(take, channel)), yield* Channel.size(channel)]
  }),
  calls: Effect.gen(function* () {
    const gate = yield* Channel.make()
    return yield* lead(Task.send(take, gate, { on: 2 }), Channel.put(gate, 0))
  }),
  waitingSenders: Effect.gen(function* () {
    const gate = yield* Channel.make()
    yield* Effect.replicateEffect(Effect.forkScoped(Channel.put(gate, 0), { startImmediately: true }), 100)
    return yield* refusal(Channel.put(gate, 0))
  }),
  output: Task.call(chatter, 200),
  mailbox: Effect.gen(function* () {
    const gate = yield* Channel.make()
    const actor = yield* Actor.spawn(Stuck, gate, { on: 2 })
    return yield* lead(actor.tell.wait(), Channel.put(gate, 0))
  }),
  channel: Effect.flatMap(Channel.makeOn(2, { capacity: 20 }), (it) => lead(Channel.put(it, 0), Channel.take(it))),
  subscription: Effect.gen(function* () {
    const topic = Topic.make("news")
    const heard = yield* Topic.subscribe(topic, { capacity: 20 })
    return yield* lead(Topic.publish(topic, 0), Channel.take(heard))
  }),
  afterwards: Task.everywhere(echo, "serving"),
}

const outcomes = Effect.all(Object.fromEntries(Object.entries(TRIALS).map(([name, it]) => [name, Effect.scoped(it)])))

Tutti.runMain(
  Effect.map(outcomes, (all) => console.log(JSON.stringify(all))),
  { workers: 2, limits },
)
