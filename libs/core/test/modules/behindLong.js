import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect, Fiber } from "effect"
import { Actor, Task } from "tutti"

/** Keeps the thread until that file exists. */
export const blockUntil = (path) => {
  const pause = new Int32Array(new SharedArrayBuffer(4))
  while (!existsSync(path)) Atomics.wait(pause, 0, 0, 2)
}

/** Brief for a number, and long for a path. */
const work = (input) => (typeof input === "number" ? input : blockUntil(input))

const bodies = {
  plain: work,
  async: async (input) => work(input),
  awaiting: async (input) => work(await input),
  effect: (input) =>
    Effect.map(
      Effect.promise(async () => input),
      work,
    ),
}

const KINDS = Object.keys(bodies)

const tasks = Object.fromEntries(KINDS.map((kind) => [kind, Task.make(`behindLong/${kind}`, bodies[kind])]))

const Doer = Actor.make("behindLong/doer", () => bodies)

/** Far more than the early flushes that a session may have in a row. */
export const NUMBERS = [...Array(100).keys()]

export const gate = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "gate-"))),
  (directory) => Effect.sync(() => rmSync(directory, { recursive: true })),
).pipe(Effect.map((directory) => join(directory, "open")))

/** Sends a flood of brief work and then long work, which ends only once all the brief work has been answered. */
const flood = Effect.fnUntraced(function* (brief, long) {
  const start = (input, send) => Effect.forkChild(send(input), { startImmediately: true })
  const startAll = Effect.forEach(NUMBERS, (n) => start(n, brief))
  for (let round = 0; round < 4; round++) yield* Effect.flatMap(startAll, Fiber.joinAll)
  const path = yield* gate
  const answers = yield* startAll
  const blocked = yield* start(path, long)
  const numbers = yield* Fiber.joinAll(answers)
  writeFileSync(path, "")
  yield* Fiber.join(blocked)
  return numbers
})

const floodOfCalls = ({ kind, on }) => {
  const call = (input) => Task.call(tasks[kind], input, { on })
  return flood(call, call)
}

const floodOfAsks = Effect.fnUntraced(function* ({ kind, on }) {
  const doer = yield* Actor.spawn(Doer, undefined, { on })
  return yield* flood(doer.ask[kind], doer.ask[kind])
})

/** The same from a worker, which opens a gate when it has its answers. */
export const floodFromWorker = Task.make("behindLong/fromWorker", ({ done, ...target }) =>
  Effect.tap(Effect.all([floodOfCalls(target), floodOfAsks(target)]), () => Effect.sync(() => writeFileSync(done, ""))),
)

/** The answers of each flood: for every kind of body from the controller, and from a worker to the other two nodes. */
export const everyFlood = Effect.gen(function* () {
  const answers = []
  for (const kind of KINDS) answers.push(yield* floodOfCalls({ kind, on: 2 }), yield* floodOfAsks({ kind, on: 2 }))
  for (const on of [1, 2])
    answers.push(...(yield* Task.call(floodFromWorker, { kind: "plain", on, done: yield* gate }, { on: 3 })))
  return answers
})
