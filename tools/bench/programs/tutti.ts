/** The main suite's workloads on Tutti's public API, with its defaults. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Actor, Channel, Cluster, Future, Parallel, Task, Tutti } from "tutti"
import { latencyWorkloads } from "./latency.ts"
import { check, chosen, millisSinceStart, report, stopwatch, Turns } from "./protocol.ts"
import { askRate, rate, roundTrip, timed, warmed } from "./timing.ts"
import * as Work from "./work.ts"

const END = -1

const noop = Task.make("noop", (_: number) => 0)
const square = Task.make("square", Work.square)
const sum = Task.make("sum", Work.sum)
const spin = Task.make("spin", Work.spin)
const spinAsync = Task.make("spinAsync", Work.spinAsync)
const drain = Task.make("drain", (channel: Channel.Channel<number>) =>
  Effect.gen(function* () {
    let taken = 0
    while ((yield* Channel.take(channel)) !== END) taken++
    return taken
  }),
)
const Counter = Actor.make("counter", (total: number) => ({ add: (n: number) => (total += n) }))

type Measure = Effect.Effect<number, unknown, Cluster.Cluster | Scope.Scope>

const map = Effect.fnUntraced(function* (makeItems: (numbers: Array<number>) => Array<number> | Float64Array) {
  const items = makeItems(Work.numbers(Work.MAP_ITEMS))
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

const latency = (name: keyof ReturnType<typeof latencyWorkloads>): Measure =>
  Effect.flatMap(Effect.context<Cluster.Cluster>(), (context) => {
    const run = Effect.runPromiseWith(context)
    const measures = latencyWorkloads({
      spin: (millis) => run(Task.call(spin, millis)),
      spinAsync: (millis) => run(Task.call(spinAsync, millis)),
    })
    return Effect.promise(measures[name])
  })

const workloads: Record<string, Measure> = {
  "round-trip": roundTrip(() => Task.call(noop, 0)),
  calls: rate(Work.IN_FLIGHT, () => Task.call(noop, 0)),
  map: warmed(map((numbers) => numbers)),
  "typed-map": warmed(map((numbers) => Float64Array.from(numbers))),
  actor,
  channel: timed(channel),
  bulk: warmed(bulk("copied")),
  "bulk-moved": warmed(bulk("moved")),
  even: warmed(balance(Work.LENGTHS.even)),
  uneven: warmed(balance(Work.LENGTHS.uneven)),
  p50: latency("p50"),
  p99: latency("p99"),
  "p99.9": latency("p99.9"),
  "behind-long": latency("behind-long"),
  "behind-long-async": latency("behind-long-async"),
  start: Effect.map(Task.call(noop, 0), (reply) => {
    check(reply === 0, "a reply")
    return millisSinceStart()
  }),
}

Tutti.runMain(
  Effect.suspend(() => Effect.map(chosen(workloads), report)),
  process.env.BENCH_NO_LINKS ? { transport: { kind: "nats", direct: false } } : {},
)
