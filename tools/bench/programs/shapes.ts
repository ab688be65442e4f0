/** Many actors and graphs of tasks, on Tutti's public API with its defaults. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Actor, Cluster, Future, Task, Tutti, type TuttiError } from "tutti"
import { kilobytesEach } from "./heap.ts"
import { check, chosen, report, scaled } from "./protocol.ts"
import * as Shape from "./shapeWork.ts"
import { perSecond, warmed } from "./timing.ts"
import * as Work from "./work.ts"

/** Enough that what a node allocates once, such as compiled code, adds little to each. */
const HELD_LANES = scaled(1000)
const HELD_ROUNDS = scaled(200)

type Measure = Effect.Effect<number, unknown, Cluster.Cluster | Scope.Scope>

interface Passer {
  readonly tell: { pass(left: number): Effect.Effect<void, TuttiError, Cluster.Cluster> }
}

const Idle = Actor.make("idle", (n: number) => ({ get: () => n }))

const Hop = Actor.make("hop", (_: null) => {
  let next: Passer
  let done: Future.Future<null>
  let passes = 0
  return {
    link(to: { next: Passer; done: Future.Future<null> }) {
      next = to.next
      done = to.done
      passes = 0
    },
    pass(left: number) {
      if (left === 0) return Effect.asVoid(Future.complete(done, null))
      passes++
      return next.tell.pass(left - 1)
    },
    passes: () => passes,
  }
})

const same = Task.make("same", (n: number) => n)

const fib: Task.Task<number, number, TuttiError> = Task.make("fib", (n: number) =>
  n < 2
    ? n
    : Effect.map(Effect.all([Task.call(fib, n - 1), Task.call(fib, n - 2)], { concurrency: 2 }), ([a, b]) => a + b),
)

const plainFib = (n: number): number => (n < 2 ? n : plainFib(n - 1) + plainFib(n - 2))

const checkNumbers = (values: ReadonlyArray<number>, length: number): void =>
  check(values.length === length && values.every((value, index) => value === index), "the numbers")

/** Starts some actors, and asks each once. They last as long as the scope. */
const lane = Effect.gen(function* () {
  const actors = yield* Effect.forEach(Work.numbers(Shape.ACTORS_PER_LANE), (n) => Actor.spawn(Idle, n))
  checkNumbers(yield* Effect.forEach(actors, (actor) => actor.ask.get()), Shape.ACTORS_PER_LANE)
  return actors
})

const atOnce = <A, E, R>(count: number, effect: Effect.Effect<A, E, R>) =>
  Effect.forEach(Work.numbers(count), () => effect, { concurrency: "unbounded", discard: true })

const ring = Effect.fnUntraced(function* (hops: number, workersUsed: number) {
  const workers = yield* Cluster.workers
  const actors = yield* Effect.forEach(Work.numbers(Shape.RING_ACTORS), (index) =>
    Actor.spawn(Hop, null, { on: workers[index % workersUsed]!.id }),
  )
  const laps = Effect.gen(function* () {
    const done = yield* Future.make<null>()
    yield* Effect.forEach(actors, (actor, index) =>
      actor.ask.link({ next: actors[(index + 1) % actors.length]!, done }),
    )
    const rate = yield* perSecond(hops, Effect.andThen(actors[0]!.tell.pass(hops), Future.get(done)))
    for (const actor of actors) check((yield* actor.ask.passes()) === hops / actors.length, "the laps")
    return rate
  })
  return yield* warmed(Effect.scoped(laps))
})

const round = Effect.gen(function* () {
  const futures = yield* Effect.forEach(Work.numbers(Shape.FUTURES_PER_ROUND), (n) => Task.spawn(same, n))
  checkNumbers(yield* Future.all(futures), Shape.FUTURES_PER_ROUND)
  return futures
})

const futures = perSecond(
  Shape.FUTURE_ROUNDS * Shape.FUTURES_PER_ROUND,
  Effect.forEach(Work.numbers(Shape.FUTURE_ROUNDS), () => Effect.scoped(round), { discard: true }),
)

const forkJoin = Effect.suspend(() => {
  const expected = plainFib(Shape.FIB_OF)
  const calls = 2 * plainFib(Shape.FIB_OF + 1) - 1
  return perSecond(
    calls,
    Effect.map(Task.call(fib, Shape.FIB_OF), (result) => check(result === expected, "the Fibonacci number")),
  )
})

/** The program keeps every handle, and uses each again once the heap is measured. */
const heapEach = Effect.fnUntraced(function* <Handle, E, R>(
  batches: number,
  batch: Effect.Effect<ReadonlyArray<Handle>, E, R>,
  read: (handle: Handle) => Effect.Effect<number, E, R>,
) {
  const size = (yield* batch).length
  const held: Array<ReadonlyArray<Handle>> = []
  const keepOne = () => Effect.map(batch, (handles) => held.push(handles))
  const inLanes = { concurrency: Work.IN_FLIGHT / size, discard: true } as const
  const kilobytes = yield* kilobytesEach(batches * size, Effect.forEach(Work.numbers(batches), keepOne, inLanes))
  yield* Effect.forEach(held, (it) => Effect.map(Effect.forEach(it, read), (all) => checkNumbers(all, size)), inLanes)
  return kilobytes
})

const workloads: Record<string, Measure> = {
  spawn: warmed(perSecond(Shape.SPAWN_LANES * Shape.ACTORS_PER_LANE, atOnce(Shape.SPAWN_LANES, Effect.scoped(lane)))),
  "spawn-one-scope": warmed(
    perSecond(Shape.ONE_SCOPE_LANES * Shape.ACTORS_PER_LANE, Effect.scoped(atOnce(Shape.ONE_SCOPE_LANES, lane))),
  ),
  "near-ring": ring(Shape.NEAR_HOPS, 1),
  "far-ring": ring(Shape.FAR_HOPS, Work.WORKERS),
  futures: warmed(futures),
  "fork-join": warmed(forkJoin),
  "actor-heap": heapEach(HELD_LANES, lane, (actor) => actor.ask.get()),
  "future-heap": heapEach(HELD_ROUNDS, round, Future.get),
}

Tutti.runMain(Effect.suspend(() => Effect.map(chosen(workloads), report)))
