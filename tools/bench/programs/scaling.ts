/** The time for each of ten times as many things, over the time for each of the fewer. */
import * as Effect from "effect/Effect"
import { Channel, Cluster, Future, Parallel, Task, Tutti } from "tutti"
import { check, chosen, report, scaled, stopwatch } from "./protocol.ts"
import * as Work from "./work.ts"

const square = Task.make("square", Work.square)
const ALL_AT_ONCE = { concurrency: "unbounded" } as const

type Job = (numbers: Array<number>) => Effect.Effect<ReadonlyArray<number>, unknown, Cluster.Cluster>

const waiters: Job = Effect.fnUntraced(function* (numbers) {
  const channel = yield* Channel.makeOn<number>((yield* Cluster.workers)[0]!.id)
  const takers = Effect.forEach(numbers, () => Channel.take(channel), ALL_AT_ONCE)
  const [taken] = yield* Effect.all([takers, Channel.putAll(channel, numbers.map(Work.square))], ALL_AT_ONCE)
  return taken
}, Effect.scoped)

const handles: Job = (numbers) =>
  Effect.scoped(
    Effect.flatMap(
      Effect.forEach(numbers, (n) => Task.spawn(square, n)),
      Future.all,
    ),
  )

const secondsFor = Effect.fnUntraced(function* (job: Job, count: number, repeats: number) {
  const numbers = Work.numbers(count)
  const expected = Work.sum(numbers.map(Work.square))
  const elapsed = stopwatch()
  for (let repeat = 0; repeat < repeats; repeat++) check(Work.sum(yield* job(numbers)) === expected, "the squares")
  return elapsed()
})

const slowdown = Effect.fnUntraced(function* (job: Job, fewer: number) {
  yield* secondsFor(job, scaled(fewer), 10)
  const before = yield* secondsFor(job, scaled(fewer), 30)
  return (yield* secondsFor(job, 10 * scaled(fewer), 3)) / before
})

const workloads = {
  items: slowdown((numbers) => Parallel.map(numbers, square), 1e5),
  "in-flight": slowdown((numbers) => Effect.forEach(numbers, (n) => Task.call(square, n), ALL_AT_ONCE), 1000),
  waiters: slowdown(waiters, 1000),
  handles: slowdown(handles, 10_000),
}

Tutti.runMain(Effect.suspend(() => Effect.map(chosen(workloads), report)))
