/** In each test a long body waits for the brief answers before it, so an answer that waits for the long body hangs. */
import { Effect, Fiber } from "effect"
import { Task } from "tutti"
import { expect } from "vitest"
import { onIsolatedTransports } from "../../runtime/test/harness.ts"
import { blockUntil, everyFlood, floodFromWorker, gate, NUMBERS } from "./modules/behindLong.js"

onIsolatedTransports("brief calls and asks are answered while a long one of the same code computes", function* () {
  for (const answers of yield* everyFlood) expect(answers).toEqual(NUMBERS)
})

onIsolatedTransports("a worker gets its brief answers from another while the controller computes too", function* () {
  const done = yield* gate
  // The first run leaves the workers nothing to ask of the controller.
  yield* Task.call(floodFromWorker, { kind: "plain", on: 2, done: yield* gate }, { on: 3 })
  const call = Task.call(floodFromWorker, { kind: "plain", on: 2, done }, { on: 3 })
  const flooding = yield* Effect.forkChild(call, { startImmediately: true })
  yield* Effect.yieldNow
  blockUntil(done)
  expect(yield* Fiber.join(flooding)).toEqual([NUMBERS, NUMBERS])
})
