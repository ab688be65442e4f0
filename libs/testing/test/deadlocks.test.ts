/** Waits in a cycle, on a simulated clock. */
import { Effect, Fiber } from "effect"
import { Actor, Future, InvalidValue, RemoteRef, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import * as work from "./deadlockTasks.ts"
import { warningsOf } from "./warningsOf.ts"

const onRef = (task) => Effect.flatMap(RemoteRef.make(0, { on: 2 }), (ref) => RemoteRef.use(ref, task, { input: ref }))

const onLooper = (handler) => Effect.flatMap(Actor.spawn(work.Looper), (actor) => actor.ask[handler](actor))

const crossed = Effect.gen(function* () {
  const [a, b] = [yield* RemoteRef.make(0, { on: 2 }), yield* RemoteRef.make(0, { on: 3 })]
  const uses = [RemoteRef.use(a, work.holdAndWant, { input: b }), RemoteRef.use(b, work.holdAndWant, { input: a })]
  yield* Effect.all(uses, { concurrency: 2 })
})

const ring = Effect.gen(function* () {
  const nexts = yield* Effect.replicateEffect(Future.make(), 3)
  const tasks = yield* Effect.forEach(nexts, (next) => Task.spawn(work.waitForNext, next))
  yield* Effect.forEach(nexts, (next, at) => Future.complete(next, tasks[(at + 1) % 3]))
  yield* Future.get(tasks[0])
})

test.each([
  ["work on a reference that waits for it through a task", onRef(work.incrementElsewhere), ['"outer"', '"increment"']],
  ["the same through a set", onRef(work.resetElsewhere), ['"outer-reset"', "its turn to set a reference"]],
  ["the same through a map", onRef(work.incrementInMap), ['"outer-map"', 'the items of "increment"']],
  ["two references that are wanted crosswise", crossed, ["on worker 2", "on worker 3"]],
  ["an ask through a future", onLooper("loop"), ['"looper.loop"', "a future", "an answer to looper.ping"]],
  ["the same through Future.all", onLooper("loopAll"), ['"looper.loopAll"']],
  ["an ask through the start of a child", onLooper("spawnChild"), ['"looper.spawnChild"', 'the start of "child"']],
  ["a ring of futures", ring, ['"wait-for-next"']],
])("%s fails within 5 s, with the cycle", async (_, program, parts) => {
  await warningsOf({ workers: 2 }, function* () {
    const error = yield* Effect.flip(Effect.timeout(program, "5 seconds"))
    expect(error).toBeInstanceOf(InvalidValue)
    for (const part of ["in a cycle", ...parts]) expect(error.message).toContain(part)
  })
})

test("a cycle is found by the next coordinator, if the first is lost before it has judged", async () => {
  await warningsOf({ replicas: 1, workers: 2 }, function* () {
    const stuck = yield* Effect.forkChild(Effect.flip(Effect.timeout(onLooper("loop"), "1 minute")))
    yield* Effect.sleep(1500)
    yield* TestCluster.kill(1)
    expect(yield* Fiber.join(stuck)).toBeInstanceOf(InvalidValue)
  })
})

test("a cycle is found as soon after a long quiet wait elsewhere", async () => {
  await warningsOf({ workers: 2 }, function* () {
    const never = yield* Future.make()
    for (const on of [2, 3]) yield* Task.spawn(work.waitFor, never, { on })
    yield* Effect.sleep("1 hour")
    expect(yield* Effect.flip(Effect.timeout(onLooper("loop"), "5 seconds"))).toBeInstanceOf(InvalidValue)
  })
})

test("a cycle is found on workers that answer only between stretches of computing", async () => {
  await warningsOf({ workers: 2 }, function* () {
    const cycle = yield* Effect.forkScoped(Effect.flip(crossed))
    yield* Effect.sleep("1.5 seconds")
    for (const on of [2, 3]) yield* Effect.delay(Task.spawn(work.computeInStretches, null, { on }), 700)
    expect(yield* Effect.timeout(Fiber.join(cycle), "15 seconds")).toBeInstanceOf(InvalidValue)
  })
})

const throughAsyncCode = Effect.gen(function* () {
  const [actor, next] = [yield* Actor.spawn(work.Looper), yield* Future.make()]
  yield* actor.tell.loopAsync(next)
  yield* Future.complete(next, yield* Task.spawn(work.askBack, actor))
})

test.each([
  ["has a timeout", onLooper("loopBriefly"), '"looper.loopBriefly"'],
  ["is in async code", throughAsyncCode, '"looper.loopAsync"'],
  ["goes through `run`", onLooper("askSelfAsync"), 'async code of "looper"'],
])("a cycle in which a wait %s goes on, with one warning within 5 s", async (_, program, name) => {
  await warningsOf({ workers: 2 }, function* (warnings) {
    const fiber = yield* Effect.forkScoped(Effect.andThen(program, Effect.never))
    for (const pause of ["5 seconds", "20 seconds"]) {
      yield* Effect.sleep(pause)
      expect(warnings).toEqual([expect.stringMatching(/in a cycle, so none can go on unless one gives up/)])
    }
    expect(warnings[0]).toContain(name)
    expect(fiber.pollUnsafe()).toBeUndefined()
  })
})

test("long waits that end in work, however many and however they branch, are left alone", async () => {
  const warnings = await warningsOf({ workers: 2 }, function* () {
    const chain = [yield* Task.spawn(work.nap, null)]
    for (let length = 0; length < 300; length++)
      chain.push(yield* Task.spawn(work.waitFor, chain[length >> (length % 2)]))
    const actor = yield* Actor.spawn(work.Looper)
    yield* actor.tell.waitFor(chain.at(-1))
    yield* Effect.sleep("40 seconds")
    expect(yield* Task.call(work.askBack, actor)).toBe("pong")
  })
  expect(warnings).toEqual([])
})
