import { Cause, Clock, Effect, Fiber, Option } from "effect"
import { Cluster, Parallel, Task, Tutti } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import { callOn, crunch, nap, where, whereAndWhen } from "./clusterTasks.ts"
import { simulate } from "./simulate.ts"

const simulated = (name, options, program) => test(name, () => simulate(options, program))

const ids = Effect.map(Cluster.workers, (workers) => workers.map(({ id }) => id))

const timed = Effect.fnUntraced(function* (effect) {
  const began = yield* Clock.currentTimeMillis
  return [yield* effect, (yield* Clock.currentTimeMillis) - began]
})

/** The error of a call that is running on worker 2 when the fault strikes, and how long that took to come. */
const lossAfter = Effect.fnUntraced(function* (fault) {
  const call = yield* Effect.forkChild(Task.call(nap, 3_600_000, { on: 2 }))
  yield* Effect.sleep("1 second")
  yield* fault
  return yield* timed(Effect.flip(Fiber.join(call)))
})

simulated("a function takes along its variables and its imports", { workers: 3 }, function* () {
  const millis = 1000
  const work = (n) => Effect.as(Task.call(nap, millis), n * millis)
  expect(yield* Parallel.map([1, 2], work)).toEqual([1000, 2000])
})

simulated("a thousand workers share a map, and an idle hour costs them few packets", { workers: 1000 }, function* () {
  expect(new Set(yield* Parallel.map(Parallel.range(0, 1000), where)).size).toBe(1000)
  const before = yield* TestCluster.traffic
  expect(yield* timed(Effect.timeoutOption(Effect.never, "1 hour"))).toEqual([Option.none(), 3_600_000])
  expect((yield* TestCluster.traffic).packets - before.packets).toBeLessThan(10_000)
  expect(yield* ids).toHaveLength(1000)
})

test("one seed gives one run, even beside others, and another seed another", async () => {
  expectWarnings(WORKER_LOST)
  const network = { delay: { min: 0.1, max: 5 }, loss: 0.1, duplication: 0.1 }
  const run = (seed) =>
    simulate({ workers: 5, seed, network }, function* () {
      yield* Effect.forkChild(Effect.delay(TestCluster.kill(3), 20))
      const placed = yield* Parallel.map(Parallel.range(0, 200), where, { retries: 1 })
      return [
        placed,
        yield* Parallel.map(Parallel.range(0, 50), whereAndWhen, { retries: 1 }),
        yield* TestCluster.traffic,
      ]
    })
  const alone = await run(1)
  const [again, other] = await Promise.all([run(1), run(2)])
  expect(again).toEqual(alone)
  expect(other[0]).not.toEqual(alone[0])
  expect(other[1]).not.toEqual(alone[1])
})

test.each([
  ["a killed thread", TestCluster.kill(2), /killed by the test/, 0, [3, 4]],
  ["a killed process", TestCluster.kill(2, "process"), /SIGKILL/, 0, [4, 5]],
  ["a killed machine", TestCluster.kill(2, "machine"), /silent for 10 s/, 10, [4, 5]],
  ["a frozen host", TestCluster.freeze(2), /silent for 10 s/, 10, [4, 5]],
  ["a host that is cut off", TestCluster.partition([2]), /silent for 10 s|heard nothing/, 10, [4, 5]],
])("%s is noticed in its time, and replaced", (_, fault, reason, seconds, after) =>
  simulate({ workers: 2, threads: 2 }, function* () {
    expectWarnings(WORKER_LOST)
    const [error, millis] = yield* lossAfter(fault)
    expect(error).toMatchObject({ _tag: "WorkerLost", worker: 2, message: expect.stringMatching(reason) })
    expect(Math.abs(millis - 1000 * seconds)).toBeLessThanOrEqual(seconds > 0 ? 1200 : 1)
    yield* TestCluster.heal
    yield* Cluster.awaitWorkers(2)
    expect(yield* ids).toEqual(after)
  }),
)

test.each([
  ["a freeze", TestCluster.freeze(2), 5000],
  ["a partition", TestCluster.partition([2]), 5000],
  ["an outage of the broker", TestCluster.stopBroker, 50_000],
])("%s that heals in time only delays a call", (_, fault, millis) =>
  simulate({ workers: 1 }, function* () {
    yield* fault
    yield* Effect.forkChild(Effect.delay(TestCluster.heal, millis))
    const [worker, took] = yield* timed(Task.call(where, undefined))
    expect(worker).toBe(2)
    expect(took).toBeGreaterThanOrEqual(millis)
  }),
)

simulated("a cut between two workers loses the one that cannot be reached", { workers: 2 }, function* () {
  expectWarnings(WORKER_LOST)
  yield* TestCluster.partition([2], { from: [3] })
  expect(yield* Task.call(where, undefined, { on: 3 })).toBe(3)
  expect((yield* Effect.flip(Task.call(callOn, 3, { on: 2 }))).message).toMatch(/Worker 3 .* could not be reached/)
})

simulated("the network delays and loses what it is told to", { workers: 1 }, function* () {
  expectWarnings(WORKER_LOST)
  yield* TestCluster.network({ delay: "100 millis" })
  expect((yield* timed(Task.call(where, undefined)))[1]).toBeCloseTo(200, -1)
  yield* TestCluster.network({ loss: 1 })
  expect((yield* Effect.flip(Task.call(where, undefined, { on: 2 })))._tag).toBe("WorkerLost")
})

simulated("a worker that computes for an hour stays, and others take the short work", { workers: 2 }, function* () {
  const long = yield* Effect.forkChild(timed(Task.call(crunch, 3_600_000, { on: 2 })))
  yield* Effect.sleep(1)
  expect(new Set(yield* Parallel.map(Parallel.range(0, 20), where))).toEqual(new Set([3]))
  expect(yield* Fiber.join(long)).toEqual([2, expect.closeTo(3_600_000, -1)])
})

simulated("ten minutes of work finish on jobs of one", { workers: 2, queueTime: 5000, wallTime: 60_000 }, function* () {
  expect(yield* ids).toEqual([])
  const workers = yield* Effect.forEach(Array(120).fill(5000), (millis) => Task.call(nap, millis))
  expect(new Set(workers).size).toBeGreaterThan(10)
})

simulated("modules are loaded for real", { workers: 2, load: [new URL("loaded.js", import.meta.url)] }, function* () {
  expect(yield* Task.call(Task.declare("simulated/loaded"), 1)).toBe(2)
})

test("a fiber that outlives the cluster goes on, on the real event loop", async () => {
  const fiber = await simulate({ workers: 0 }, function* () {
    return yield* Effect.forkDetach(Effect.forEach(Array(100_000).fill(0), () => Effect.yieldNow))
  })
  expect(await Effect.runPromise(Fiber.join(fiber))).toHaveLength(100_000)
})

test("a wrong option, worker or cluster is named", async () => {
  await expect(simulate({ workers: 1, sead: 1 }, function* () {})).rejects.toThrow(/sead.*seed/s)
  await expect(simulate({ workers: 1, network: { loss: 5 } }, function* () {})).rejects.toThrow(/network.loss must be/)
  await simulate({ workers: 1 }, function* () {
    expect(Cause.squash(yield* Effect.flip(Effect.sandbox(TestCluster.kill(9)))).message).toMatch(/no worker 9/)
  })
  await expect(Tutti.runPromise(TestCluster.heal, { workers: 0 })).rejects.toThrow(/Provide TestCluster.layer/)
})
