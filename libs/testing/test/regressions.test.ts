/** Bugs that simulation has found. */
import { Effect, Fiber } from "effect"
import { Actor, Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import { callMany, callOn, callWithLargeInputs, restartEntity, spawnTwo, starts, Tally } from "./clusterTasks.ts"
import { simulate } from "./simulate.ts"

test("the news of a loss costs each caller the same, however many callers there are", async () => {
  expectWarnings(WORKER_LOST)
  const bytesEach = (workers) =>
    simulate({ workers }, function* () {
      yield* Task.everywhere(callOn, 2)
      const before = yield* Effect.delay(TestCluster.traffic, "1 minute")
      yield* TestCluster.kill(2)
      return ((yield* Effect.delay(TestCluster.traffic, 90)).bytes - before.bytes) / workers
    })
  expect(await bytesEach(250)).toBeLessThanOrEqual(1.05 * (await bytesEach(50)))
})

test("a call that a retiring worker sends back moves on, even if its caller first hears that the worker has left", () =>
  simulate({ workers: 2, network: { delay: 100 } }, function* () {
    // Worker 2 comes to know worker 3, and then hears nothing of its retirement.
    yield* Task.call(callMany, 0, { on: 2 })
    const calling = yield* Effect.forkChild(Task.call(callMany, 1250, { on: 2 }))
    yield* Effect.delay(TestCluster.partition([2], { from: [1] }), 1000)
    yield* Effect.forkChild(Cluster.remove([3]))
    // The calls reach worker 3 just before it is stopped, and its answers are lost.
    yield* Effect.delay(TestCluster.heal, 460)
    yield* TestCluster.partition([2], { from: [3] })
    expect(new Set(yield* Fiber.join(calling))).toEqual(new Set([2]))
  }))

test("a caller that first turns to a worker as it dies learns that its call had not started", () =>
  simulate({ workers: 2 }, function* () {
    expectWarnings(WORKER_LOST)
    yield* TestCluster.kill(3)
    expect((yield* Effect.flip(Task.call(callOn, 3, { on: 2 }))).message).toMatch(/had not started/)
  }))

test("a worker's call with a large input moves on from a worker that was gone before it arrived", () =>
  simulate({ workers: 2 }, function* () {
    expectWarnings(WORKER_LOST)
    yield* Task.call(callWithLargeInputs, undefined, { on: 2 })
    // Worker 2 is given its task at once, and nothing else for a while.
    const calling = yield* Effect.forkChild(Task.call(callWithLargeInputs, 1000, { on: 2 }))
    yield* Effect.delay(TestCluster.partition([2], { from: [1] }), 500)
    yield* Effect.delay(TestCluster.partition([2], { from: [3] }), 400)
    yield* Effect.delay(TestCluster.kill(3), 200)
    yield* Effect.delay(TestCluster.heal, 200)
    expect(yield* Fiber.join(calling)).toEqual([300_000, 300_000])
  }))

test.for([
  ["an entity", Effect.succeed(Actor.entity(Tally, "one"))],
  [
    "a named actor",
    Actor.spawn(Tally, "one", { name: "one" }).pipe((spawn) => Effect.andThen(Effect.flip(spawn), spawn)),
  ],
])("a host that wakes in the middle of a claim does not take the state of %s from its successor", ([what, find]) =>
  simulate({ workers: 2, network: { delay: 0.1 } }, function* () {
    expectWarnings(WORKER_LOST)
    starts.length = 0
    const tally = yield* find
    if (what === "an entity") expect((yield* Effect.flip(tally.ask.add()))._tag).toBe("WorkerLost")
    expect(yield* tally.ask.add()).toBe(1)
    yield* TestCluster.heal
    expect(yield* Effect.delay(tally.ask.add(), 1000)).toBe(2)
    expect(starts).toHaveLength(2)
  }),
)

test("a durable entity of a known shard starts while the controller computes", () =>
  simulate({ workers: 2 }, function* () {
    const restarting = yield* Effect.forkChild(Task.call(restartEntity, undefined))
    yield* Effect.delay(TestCluster.compute("10 minutes"), "10 seconds")
    expect(yield* Fiber.join(restarting)).toBeLessThan(1000)
  }))

test("a worker's spawn moves on from a worker that retired before the order arrived", () =>
  simulate({ workers: 2 }, function* () {
    yield* Cluster.awaitWorkers(2)
    yield* TestCluster.partition([2], { from: [3] })
    const spawning = yield* Effect.forkChild(Task.call(spawnTwo, undefined, { on: 2 }))
    yield* Effect.delay(Cluster.remove([3]), 100)
    expect(yield* Fiber.join(spawning)).toEqual([2, 2])
  }))
