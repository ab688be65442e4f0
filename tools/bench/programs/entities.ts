/** What idle entities cost, and whether the time to start them grows with their number. */
import { getHeapStatistics, setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import * as Effect from "effect/Effect"
import { Actor, Cluster, Task, Tutti } from "tutti"
import { check, chosen, report, scaled, stopwatch } from "./protocol.ts"
import * as Work from "./work.ts"

const ENTITIES = scaled(100_000)
const BYTES_PER_KB = 1000

const Plain = Actor.make("plain", (key: string) => ({ key: () => key }))

/** An effect gives each entity a scope and a context, as one that uses `Actor.state` has. */
const Effectful = Actor.make("effectful", (key: string) =>
  Effect.as(
    Effect.addFinalizer(() => Effect.void),
    { key: () => Effect.succeed(key) },
  ),
)

const liveHeap = Task.make("liveHeap", (_: undefined) => {
  setFlagsFromString("--expose-gc")
  runInNewContext("gc")()
  return getHeapStatistics().used_heap_size
})

/** The controller's heap counts too, since it is the sender and keeps the directory. */
const clusterHeap = Effect.flatMap(Cluster.workers, (workers) =>
  Effect.map(Task.everywhere(liveHeap, undefined, { on: [1, ...workers.map(({ id }) => id)] }), Work.sum),
)

type Kind = typeof Plain | typeof Effectful

const start = Effect.fnUntraced(function* (kind: Kind, prefix: string, count: number) {
  const elapsed = stopwatch()
  const one = (n: number) =>
    Effect.map(Actor.entity(kind as typeof Plain, `${prefix}${n}`).ask.key(), (key) =>
      check(key === `${prefix}${n}`, "a key"),
    )
  yield* Effect.forEach(Work.numbers(count), one, { concurrency: Work.IN_FLIGHT, discard: true })
  return elapsed()
})

const heapEach = Effect.fnUntraced(function* (kind: Kind) {
  yield* start(kind, "first", 10)
  const before = yield* clusterHeap
  yield* start(kind, "user", ENTITIES)
  return ((yield* clusterHeap) - before) / ENTITIES / BYTES_PER_KB
})

const slowdown = Effect.gen(function* () {
  const fewer = Math.ceil(ENTITIES / 10)
  yield* start(Plain, "warm", fewer)
  const before = yield* start(Plain, "few", fewer)
  return (yield* start(Plain, "many", 10 * fewer)) / 10 / before
})

const workloads = { "entity-heap": heapEach(Plain), "entity-heap-effect": heapEach(Effectful), entities: slowdown }

Tutti.runMain(Effect.suspend(() => Effect.map(chosen(workloads), report)))
