import { Effect, Fiber } from "effect"
import { Channel, Cluster, Future, Parallel, RemoteRef, Task, TaskCrashed, WorkerLost } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { eventually, failure } from "../../runtime/test/harness.ts"
import { allowWarnings } from "../../runtime/test/warnings.ts"
import {
  first,
  firstOnGpu,
  hold,
  readAll,
  readNested,
  readWhileOwnerComputes,
  runs,
  stage,
  where,
} from "./pipelineTasks.js"

const simulated = (name, options, body) =>
  test(name, () => {
    allowWarnings(/was killed|was lost|is lost/)
    runs.length = 0
    return Effect.runPromise(Effect.provide(Effect.scoped(Effect.gen(body)), TestCluster.layer(options)))
  })

const chainOf = Effect.fnUntraced(function* (stages, options, length?) {
  let input = yield* Task.spawn(stage, { name: 0, length }, options)
  for (let name = 1; name < stages; name++) input = yield* Task.spawn(stage, { name, input, length }, options)
  return input
})

const killHolder = Effect.fnUntraced(function* (future) {
  yield* Future.wait(future)
  const [holder] = yield* Future.location(future)
  yield* TestCluster.kill(holder, "process")
  yield* Effect.sleep("1 second")
})

simulated("a crash stays small on its way through many async stages", { workers: 2 }, function* () {
  let last = yield* Task.spawn(() => JSON.parse("{"), undefined)
  for (let left = 20; left > 0; left--) last = yield* Task.spawn(readAll, [last])
  const { task, message } = yield* failure(TaskCrashed, Future.get(last))
  expect([task, message.match(/threw on worker/g).length]).toEqual(["pipelines/readAll", 4])
  expect(message).toContain("SyntaxError")
})

simulated("a lost chain is computed again when it is read, each stage once", { workers: 2 }, function* () {
  const end = yield* chainOf(4, { recompute: true, on: 2 })
  yield* killHolder(end)
  expect([yield* Future.location(end), runs.splice(0)]).toEqual([[], [0, 1, 2, 3]])
  expect(yield* Task.everywhere(first, end)).toEqual([4, 4])
  expect(runs).toEqual([0, 1, 2, 3])
})

simulated("a chain goes on when its worker dies half way", { workers: 2 }, function* () {
  const end = yield* chainOf(10, { recompute: true })
  yield* Effect.sleep(50)
  expect(runs.length).toBeGreaterThan(1)
  expect(runs.length).toBeLessThan(10)
  for (const worker of [2, 3]) yield* TestCluster.kill(worker, "process")
  expect((yield* Future.get(end))[0]).toBe(10)
})

simulated("without recompute a result is lost with its last copy, and not before", { workers: 3 }, function* () {
  const result = yield* chainOf(1, { on: 2 })
  yield* Task.call(first, result, { on: 3 })
  yield* killHolder(result)
  expect(yield* Task.call(first, result, { on: 4 })).toBe(1)
  yield* killHolder(result)
  yield* killHolder(result)
  expect((yield* failure(WorkerLost, Future.get(result))).worker).toBe(2)
})

simulated("a worker that retires sends the owner no result that can be computed again", { workers: 2 }, function* () {
  const result = yield* Effect.tap(chainOf(1, { recompute: true, on: 2 }), Future.wait)
  yield* Cluster.remove([2])
  expect(yield* Future.location(result)).toEqual([])
  expect(yield* Task.call(first, result)).toBe(1)
})

simulated("a long chain whose stages were released can be interrupted", { workers: 1 }, function* () {
  let input = yield* Task.spawn(stage, { input: yield* Future.make() })
  for (let name = 1; name < 3000; name++) {
    const next = yield* Task.spawn(stage, { name, input })
    yield* Future.release(input)
    input = next
  }
  yield* Future.interrupt(input)
  yield* eventually(Cluster.stats, ({ handles }) => handles === 2)
})

simulated(
  "a released result is kept for another node's call that needs the same resource",
  { workers: 2, resources: { gpus: 1 } },
  function* () {
    const input = yield* Effect.tap(chainOf(1, { recompute: true, resources: { gpus: 1 }, on: 2 }), Future.wait)
    yield* Future.release(input)
    expect(yield* Effect.timeout(Parallel.map([input], firstOnGpu, { on: 3 }), "1 minute")).toEqual([1])
    expect(runs).toEqual([0, 0])
  },
)

for (const hasChannel of [false, true]) {
  simulated(
    `a call ${hasChannel ? "with" : "without"} a channel leaves the only GPU to an input that is lost while it waits`,
    { workers: 2, resources: { gpus: 1 }, replace: { max: 0 } },
    function* () {
      const options = { on: 3, resources: { gpus: 1 } }
      const input = yield* Effect.tap(chainOf(1, { ...options, recompute: true, on: 2 }), Future.wait)
      const channel = hasChannel ? yield* Channel.make() : undefined
      yield* Task.spawn(hold, "10 seconds", options)
      const reading = yield* Effect.forkChild(Task.call(stage, { input, channel }, options))
      yield* Effect.sleep("1 second")
      yield* killHolder(input)
      expect((yield* Effect.timeout(Fiber.join(reading), "1 minute"))[0]).toBe(2)
    },
  )
}

simulated("a call goes to the worker that holds its future or its reference", { workers: 3 }, function* () {
  for (const on of [2, 4, 3, 3]) {
    const future = yield* Effect.tap(Task.spawn(stage, {}, { on }), Future.wait)
    const ref = yield* RemoteRef.make(new Float64Array(20_000), { on })
    for (const input of [future, ref]) expect(yield* Task.call(readAll, [input])).toBe(on)
    expect(yield* Future.get(yield* Task.spawn(readAll, [future]))).toBe(on)
    expect(yield* Task.call(readNested, [future], { on: 2 + (on % 3) })).toBe(on)
    expect(yield* Task.call(() => Effect.andThen(Future.get(future), Cluster.self), null)).toBe(on)
  }
})

simulated("a call with several inputs goes to where most of their bytes lie", { workers: 3 }, function* () {
  const made = (on, length) => Effect.tap(Task.spawn(stage, { length }, { on }), Future.wait)
  const inputs = [yield* made(2, 30_000), yield* made(4, 20_000), yield* made(4, 20_000), yield* made(3, 30_000)]
  expect(yield* Task.call(readAll, inputs)).toBe(4)
})

simulated("chains that are spawned at once each stay on one worker", { workers: 2 }, function* () {
  for (const recompute of [false, true])
    yield* Effect.forEach(yield* Effect.replicateEffect(chainOf(6, { recompute }, 300_000), 2), Future.wait)
  expect((yield* Cluster.stats).nodes.map(({ fetchedBytes }) => fetchedBytes)).toEqual([0, 0, 0])
})

simulated("a call waits for a holder that is soon free, and not for one that is not", { workers: 2 }, function* () {
  for (const [millis, expected] of [
    [10, 2],
    [5000, 3],
  ]) {
    const input = yield* Effect.tap(Task.spawn(stage, { length: 500_000 }, { on: 2 }), Future.wait)
    yield* Task.spawn(stage, { millis }, { on: 2 })
    expect(yield* Task.call(where, { input, millis: 0 })).toBe(expected)
  }
})

simulated("a call reads a small input without asking its owner", { workers: 2 }, function* () {
  yield* Task.call(readWhileOwnerComputes, undefined, { on: 2 })
  expect(runs).toEqual([7, "computed"])
})

simulated("calls that compete for one value use every worker", { workers: 4 }, function* () {
  const input = yield* Effect.tap(Task.spawn(stage, { length: 200_000 }), Future.wait)
  const calls = Effect.replicate(Task.call(where, { input, millis: 100 }), 16)
  expect(new Set(yield* Effect.all(calls, { concurrency: "unbounded" })).size).toBe(4)
})

simulated("a value that all need spreads from worker to worker, once to each", { workers: 6 }, function* () {
  const input = yield* Effect.tap(Task.spawn(stage, { length: 140_000 }, { on: 2 }), Future.wait)
  yield* Effect.forEach([3, 4], (on) => Task.call(first, input, { on }))
  yield* TestCluster.freeze(2)
  const rest = Effect.forEach([5, 6, 7], (on) => Task.call(first, input, { on }), { concurrency: "unbounded" })
  expect(yield* Effect.timeout(rest, "1 second")).toEqual([1, 1, 1])
  yield* TestCluster.heal
  expect(yield* Future.location(input)).toEqual([2, 3, 4, 5, 6, 7])
})

simulated("a reader does not wait for a relay that computes", { workers: 3 }, function* () {
  const input = yield* Future.of(new Float64Array(140_000).fill(1))
  for (const on of [2, 3]) {
    yield* Task.call(first, input, { on })
    yield* Task.spawn(stage, { millis: 3000 }, { on })
  }
  expect(yield* Effect.timeout(Task.call(first, input, { on: 4 }), "1 second")).toBe(1)
})
