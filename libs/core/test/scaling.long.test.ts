import { Effect, Exit, Scope, Stream } from "effect"
import { Actor, Cluster, Parallel, RemoteRef, Task, Tutti, WorkerPool } from "tutti"
import { expect, test } from "vitest"
import { onEveryTransport, onIsolatedTransports } from "../../runtime/test/harness.ts"
import { Fleeting } from "./modules/fleeting.ts"
import { forEver, whoAmI } from "./modules/resources.js"

const untilWorkers = (count: number) =>
  Effect.map(
    Effect.repeat(Effect.delay(Cluster.workers, 25), { until: (workers) => workers.length <= count }),
    (workers) => workers.map(({ id }) => id),
  )

/** Holds its worker, as computing would, and uses no CPU. */
const hold = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20)

onIsolatedTransports(
  "a map alone makes a cluster grow from its minimum to its maximum",
  function* () {
    const mapping = Stream.runDrain(Parallel.stream(Parallel.range(0, Infinity), hold))
    const grown = Effect.repeat(Effect.delay(Cluster.workers, 25), { until: (workers) => workers.length === 2 })
    yield* Effect.raceFirst(mapping, grown)
    // Either may stay: the one that ends its last batch first is released.
    expect(yield* untilWorkers(1)).toHaveLength(1)
  },
  { workers: { min: 1, max: 2 }, idleTimeout: 100 },
)

onEveryTransport(
  "from no workers, work starts some, and only those that nothing needs are released",
  function* () {
    expect(yield* Cluster.workers).toEqual([])
    const claimed = yield* Scope.fork(yield* Effect.scope)
    expect(yield* Task.everywhere(() => "here", undefined)).toEqual(["here"])
    const ref = yield* Scope.provide(RemoteRef.make("kept", { on: 2 }), claimed)
    yield* Cluster.awaitWorkers(2)
    yield* Scope.provide(WorkerPool.make([3]), claimed)
    yield* Cluster.awaitWorkers(3)
    expect(yield* untilWorkers(2)).toEqual([2, 3])
    expect(yield* RemoteRef.get(ref)).toBe("kept")
    yield* Scope.close(claimed, Exit.void)
    expect(yield* untilWorkers(0)).toEqual([])
    expect(yield* Task.call((n: number) => n + 1, 1)).toBe(2)
  },
  { workers: { min: 0, max: 3 }, idleTimeout: 300 },
)

// In-process alone, since each new worker would spend a second on loading the actor's module.
test("actors call up workers too, and an entity that has been passivated keeps none", () => {
  const program = Effect.gen(function* () {
    expect(yield* Actor.entity(Fleeting, "a").ask.where()).toBe(2)
    expect(yield* untilWorkers(0)).toEqual([])
    expect(yield* (yield* Actor.spawn(Fleeting, "b")).ask.where()).toBe(3)
    expect(yield* Actor.entity(Fleeting, "a").ask.where()).toBe(3)
  })
  return Tutti.runPromise(program, { transport: "in-process", workers: { min: 0, max: 1 }, idleTimeout: 300 })
})

test("a backlog for a resource or a label grows the group that has it, and no other", () => {
  const groups = [
    { workers: { min: 0, max: 2 }, labels: ["gpu"], resources: { gpus: 1 } },
    { workers: { min: 0, max: 1 }, labels: ["large"], reserved: true },
  ]
  const gpu = { resources: { gpus: 1 } }
  const labels = Effect.map(Cluster.workers, (workers) => workers.flatMap((it) => it.labels))
  const program = Effect.gen(function* () {
    const backlog = Effect.forEach([1, 2, 3, 4], () => Task.call(forEver, undefined, gpu), {
      concurrency: "unbounded",
    })
    yield* Effect.raceFirst(backlog, Effect.repeat(Effect.delay(labels, 25), { until: ({ length }) => length === 2 }))
    expect(yield* labels).toEqual(["gpu", "gpu"])
    expect(yield* untilWorkers(1)).toEqual([2])
    expect(yield* Task.call(whoAmI, undefined, { on: { label: "large" } })).toBe(5)
    yield* untilWorkers(1)
    expect(
      yield* Effect.scoped(Effect.flatMap(Actor.spawn(Fleeting, "a", gpu), (ref) => ref.ask.where())),
    ).toBeGreaterThan(5)
    for (const options of [{ resources: { tpus: 1 } }, { on: { label: "small" } }])
      expect((yield* Effect.flip(Task.call(whoAmI, undefined, options)))._tag).toBe("NoWorkers")
  })
  return Tutti.runPromise(program, { transport: "in-process", workers: { min: 1, max: 3 }, groups, idleTimeout: 300 })
})

test("a cluster with no workers starts one to see whether it has enough, and then says what it has", () => {
  const program = Effect.gen(function* () {
    const { message } = yield* Effect.flip(Task.call(whoAmI, undefined, { resources: { cpus: 1e6 } }))
    expect(message).toMatch(/worker 2: { cpus: /)
  })
  return Tutti.runPromise(program, { transport: "in-process", workers: { min: 0, max: 8 } })
})
