/** What idle entities cost, and whether the time to start them grows with their number. */
import * as Effect from "effect/Effect"
import { Actor, Tutti } from "tutti"
import { kilobytesEach } from "./heap.ts"
import { check, chosen, report, scaled, stopwatch } from "./protocol.ts"
import * as Work from "./work.ts"

const ENTITIES = scaled(100_000)

const Plain = Actor.make("plain", (key: string) => ({ key: () => key }))

/** An effect gives each entity a scope and a context, as one that uses `Actor.state` has. */
const Effectful = Actor.make("effectful", (key: string) =>
  Effect.as(
    Effect.addFinalizer(() => Effect.void),
    { key: () => Effect.succeed(key) },
  ),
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
  return yield* kilobytesEach(ENTITIES, start(kind, "user", ENTITIES))
})

const slowdown = Effect.gen(function* () {
  const fewer = Math.ceil(ENTITIES / 10)
  yield* start(Plain, "warm", fewer)
  const before = yield* start(Plain, "few", fewer)
  return (yield* start(Plain, "many", 10 * fewer)) / 10 / before
})

const workloads = { "entity-heap": heapEach(Plain), "entity-heap-effect": heapEach(Effectful), entities: slowdown }

Tutti.runMain(Effect.suspend(() => Effect.map(chosen(workloads), report)))
