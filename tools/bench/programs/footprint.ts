/** What a cluster uses when idle, and whether its memory grows with the work. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Channel, Cluster, Future, Parallel, Task, Tutti } from "tutti"
import { check, chosen, report, scaled, stopwatch } from "./protocol.ts"
import { cpuSeconds, megabytes, megabytesOf } from "./usage.ts"
import * as Work from "./work.ts"

/** CPU time is counted in hundredths of a second. */
const IDLE_MILLIS = scaled(5000)
const HANDLES_PER_SCOPE = 1000

const parity = Task.make("parity", (n: number) => n % 2)
const sum = Task.make("sum", Work.sum)
const drain = Task.make("drain", async (channel: Channel.Channel<number>) => {
  let taken = 0
  for await (const item of channel) check(item === taken++, "the order of items")
  return taken
})

type Measure = Effect.Effect<number, unknown, Cluster.Cluster | Scope.Scope>

const settled = Effect.andThen(Task.everywhere(parity, 0), Effect.sleep(Work.SETTLE_MILLIS))

const idleCpu = Effect.gen(function* () {
  yield* settled
  const [before, elapsed] = [cpuSeconds(), stopwatch()]
  yield* Effect.sleep(IDLE_MILLIS)
  return (100 * (cpuSeconds() - before)) / elapsed()
})

const idleWorker = Effect.gen(function* () {
  yield* settled
  const before = megabytes("VmRSS")
  yield* Cluster.add(Work.ADDED_WORKERS)
  yield* settled
  return (megabytes("VmRSS") - before) / Work.ADDED_WORKERS
})

const reduce = Effect.fnUntraced(function* (count: number) {
  const odd = yield* Parallel.reduce(Parallel.range(0, count), parity, { initial: 0, combine: (a, b) => a + b })
  check(odd === count / 2, "the odd numbers")
})

const handles = Effect.fnUntraced(function* (count: number) {
  const some = Effect.forEach(Work.numbers(HANDLES_PER_SCOPE), (n) => Task.spawn(parity, n))
  for (let made = 0; made < count; made += HANDLES_PER_SCOPE)
    check(Work.sum(yield* Effect.scoped(Effect.flatMap(some, Future.all))) === HANDLES_PER_SCOPE / 2, "the futures")
})

const items = Effect.fnUntraced(function* (count: number) {
  const on = (yield* Cluster.workers)[0]!.id
  const channel = yield* Channel.makeOn<number>(on, { capacity: 16 })
  const taken = yield* Task.spawn(drain, channel, { on })
  for (let item = 0; item < count; item++) yield* Channel.put(channel, item)
  yield* Channel.close(channel)
  check((yield* Future.get(taken)) === count, "the items taken")
}, Effect.scoped)

/** The peak memory of all nodes after the whole job, over that after a tenth of it. */
const growth = Effect.fnUntraced(function* (
  job: (count: number) => Effect.Effect<void, unknown, Cluster.Cluster>,
  count: number,
) {
  yield* job(scaled(count / 10))
  const before = megabytes("VmHWM")
  yield* job(scaled(count))
  const after = megabytes("VmHWM")
  check((yield* Cluster.stats).handles === 0, "the handles left")
  return after / before
})

/** The most that either side's peak rises above what it held, in sizes of the array. */
const bulk = Effect.gen(function* () {
  const { id, pid } = (yield* Cluster.workers)[0]!
  const values = Work.bulkArray(Work.BULK_MEGABYTES)
  yield* settled
  const sides = [process.pid, pid].map((side) => ({ side, before: megabytesOf(side, "VmRSS") }))
  Work.checkBulkSum(yield* Task.call(sum, values, { on: id }), Work.BULK_MEGABYTES)
  return Math.max(...sides.map(({ side, before }) => megabytesOf(side, "VmHWM") - before)) / Work.BULK_MEGABYTES
})

const workloads: Record<string, Measure> = {
  "idle-cpu": idleCpu,
  "idle-worker": idleWorker,
  reduce: growth(reduce, 1e8),
  handles: growth(handles, 1e6),
  items: growth(items, 1e7),
  "bulk-memory": bulk,
}

Tutti.runMain(Effect.suspend(() => Effect.map(chosen(workloads), report)))
