/** The main suite's workloads on Tutti's public API, with its defaults. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Actor, Channel, Cluster, Future, Parallel, Task, Tutti } from "tutti"
import { check, chosen, millisSinceStart, report, stopwatch, Turns } from "./protocol.ts"
import { askRate, rate, roundTrip, timed, warmed } from "./timing.ts"
import * as Work from "./work.ts"

const END = -1

const noop = Task.make("noop", (_: number) => 0)
const square = Task.make("square", Work.square)
const sum = Task.make("sum", Work.sum)
const spin = Task.make("spin", Work.spin)
const drain = Task.make("drain", (channel: Channel.Channel<number>) =>
  Effect.gen(function* () {
    let taken = 0
    while ((yield* Channel.take(channel)) !== END) taken++
    return taken
  }),
)
const Counter = Actor.make("counter", (total: number) => ({ add: (n: number) => (total += n) }))

type Measure = Effect.Effect<number, unknown, Cluster.Cluster | Scope.Scope>

const map = Effect.gen(function* () {
  const items = Work.numbers(Work.MAP_ITEMS)
  const elapsed = stopwatch()
  const squares = yield* Parallel.map(items, square)
  const seconds = elapsed()
  Work.checkSquares(squares, items.length)
  return items.length / seconds
})

const actor = Effect.flatMap(Actor.spawn(Counter, 0), (counter) => askRate((n) => counter.ask.add(n)))

const channel = Effect.fnUntraced(function* (millis: number) {
  const on = (yield* Cluster.workers)[0]!.id
  const numbers = yield* Channel.makeOn<number>(on, { capacity: Work.CHANNEL_CAPACITY })
  const taken = yield* Task.spawn(drain, numbers, { on })
  const turns = new Turns(millis)
  while (turns.next()) yield* Channel.put(numbers, turns.taken)
  yield* Channel.put(numbers, END)
  check((yield* Future.get(taken)) === turns.taken, "the items taken")
  return turns.perSecond
})

const bulk = Effect.fnUntraced(function* (how: "copied" | "moved") {
  const values = Work.bulkArray(Work.BULK_MEGABYTES)
  const elapsed = stopwatch()
  const total = yield* Task.call(sum, values, how === "moved" ? { transfer: [values.buffer] } : {})
  Work.checkBulkSum(total, Work.BULK_MEGABYTES)
  return Work.BULK_MEGABYTES / elapsed()
})

const balance = Effect.fnUntraced(function* (lengths: ReadonlyArray<number>) {
  const elapsed = stopwatch()
  return Work.percentOfIdeal(yield* Parallel.map(lengths, spin), lengths, elapsed())
})

const workloads: Record<string, Measure> = {
  "round-trip": roundTrip(() => Task.call(noop, 0)),
  calls: rate(Work.IN_FLIGHT, () => Task.call(noop, 0)),
  map: warmed(map),
  actor,
  channel: timed(channel),
  bulk: warmed(bulk("copied")),
  "bulk-moved": warmed(bulk("moved")),
  even: warmed(balance(Work.LENGTHS.even)),
  uneven: warmed(balance(Work.LENGTHS.uneven)),
  start: Effect.map(Task.call(noop, 0), (reply) => {
    check(reply === 0, "a reply")
    return millisSinceStart()
  }),
}

Tutti.runMain(Effect.suspend(() => Effect.map(chosen(workloads), report)))
