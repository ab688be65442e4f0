/** What a store full of reminders, remembered ids or keys costs. `BENCH_SIZE` multiplies how many there are. */
import * as Effect from "effect/Effect"
import { Actor, Cluster, Task, Tutti } from "tutti"
import { check, chosen, reportAlso, scaled, stopwatch } from "./protocol.ts"
import { scratch, storeIn } from "./scratch.ts"
import { cpuSeconds } from "./usage.ts"
import { numbers, sum } from "./work.ts"

const sized = (count: number): number => scaled(count * Number(process.env.BENCH_SIZE ?? 1))

const REMINDERS = sized(100_000)
/** They are 1 ms apart. */
const RUNG = sized(10_000)
const ON_TIME_MILLIS = 1000
/** An entity stays for a second after it was sent a reminder. */
const SETTLE_MILLIS = 3000
const IDLE_MILLIS = 3000
const SENDS_AT_ONCE = 500
const STARTS = 3
const TOMORROW = Date.now() + 86_400_000

/** By how many ms each reminder that this worker has handled was late. */
const lateness: Array<number> = []
const latenessSoFar = Task.make("bench.lateness", (_: undefined) => lateness)

const Counter = Actor.make("bench.counter", (_key: string) =>
  Effect.map(Actor.state(0), (count) => ({
    add: () => count.update((n) => n + 1),
    ring: (at: number) =>
      Effect.map(
        count.update((n) => n + 1),
        (rings) => {
          check(rings === 1, "how often a reminder rang")
          lateness.push(Date.now() - at)
        },
      ),
  })),
)

type Send = (n: number) => Effect.Effect<unknown, unknown, Cluster.Cluster>

const counter = (n: number, options: Actor.DurableOptions) => Actor.durable(Actor.entity(Counter, String(n)), options)

const remind = (n: number, at: number) => counter(n, { at: new Date(at) }).tell.ring(at)

const add = (key: number, id: number) =>
  Effect.map(counter(key, { id: `add ${id}` }).ask.add(), (count) => check(count > 0, "the count"))

/** Gives the seconds that each took. */
const sendMany = Effect.fnUntraced(function* (count: number, send: Send) {
  const elapsed = stopwatch()
  yield* Effect.forEach(numbers(count), send, { concurrency: SENDS_AT_ONCE, discard: true })
  return elapsed() / count
})

/** What the statistics of a node that has had actors also hold. */
interface Hosting {
  readonly actors: ReadonlyArray<{ readonly instances: number }>
}

const entitiesInMemory = Effect.map(Cluster.stats, ({ nodes, silent }) => {
  const hosts = nodes.filter((node): node is typeof node & Hosting => "actors" in node)
  check(silent.length === 0 && hosts.length > 0, "the nodes that answered")
  return sum(hosts.flatMap(({ actors }) => actors.map(({ instances }) => instances)))
})

const idleCpuPercent = Effect.gen(function* () {
  const [before, elapsed] = [cpuSeconds(), stopwatch()]
  yield* Effect.sleep(IDLE_MILLIS)
  return (100 * (cpuSeconds() - before)) / elapsed()
})

/** Each reminder has an entity of its own. Those that ring are sent last, for a time at which the rest is measured. */
const waitingReminders = Effect.gen(function* () {
  const secondsEach = yield* sendMany(REMINDERS - RUNG, (n) => remind(RUNG + n, TOMORROW + n))
  const first = Math.ceil(Date.now() + 2 * RUNG * 1000 * secondsEach + SETTLE_MILLIS + IDLE_MILLIS + 1000)
  yield* sendMany(RUNG, (n) => remind(n, first + n))
  yield* Effect.sleep(SETTLE_MILLIS)
  const figures = { "in-memory": yield* entitiesInMemory, "idle-cpu": yield* idleCpuPercent }
  check(Date.now() < first, "the reminders began to ring before they were all waiting")
  yield* Effect.sleep(first + RUNG + ON_TIME_MILLIS - Date.now())
  const late = yield* Effect.repeat(
    Effect.delay(
      Effect.map(Task.everywhere(latenessSoFar, undefined), (all) => all.flat()),
      100,
    ),
    { until: ({ length }) => length >= RUNG },
  )
  check(late.length === RUNG && late.every((millis) => millis >= 0), "the reminders that rang")
  return { ...figures, "on-time": (100 * late.filter((millis) => millis <= ON_TIME_MILLIS).length) / RUNG }
})

type Figures = Readonly<Record<string, number>>

const run = <A>(dir: string, program: Effect.Effect<A, unknown, Cluster.Cluster>) =>
  Effect.provide(program, Tutti.layer({ store: storeIn(dir) }))

/** Each message leaves one more of its kind in the store. A start lasts until its first message is answered. */
const growth = (kind: string, fewer: number, send: Send) =>
  Effect.fnUntraced(function* (dir: string) {
    let sent = 0
    const next = () => send(sent++)
    const start = Effect.suspend(() => run(dir, Effect.map(next(), stopwatch())))
    const costsAt = Effect.fnUntraced(function* (count: number) {
      yield* run(dir, sendMany(Math.max(1, count - sent), next))
      const starts = yield* Effect.replicateEffect(start, STARTS)
      const batch = sendMany(Math.ceil(fewer / 2), next)
      const message = yield* run(dir, Effect.andThen(batch, batch))
      return { message, start: starts.toSorted((a, b) => a - b)[STARTS >> 1]! }
    })
    const few = yield* costsAt(fewer)
    const many = yield* costsAt(10 * fewer)
    return { [`${kind}-message`]: many.message / few.message, [`${kind}-start`]: many.start / few.start }
  })

const reminders = (dir: string) => run(dir, waitingReminders)

const grown = {
  ids: growth("ids", sized(10_000), (n) => add(n % 100, n)),
  reminders: growth("reminders", sized(2000), (n) => remind(n, TOMORROW + n)),
  keys: growth("keys", sized(2000), (n) => add(n, n)),
}

const measure = (dir: string) =>
  chosen<(dir: string) => Effect.Effect<Figures, unknown>>({
    "in-memory": reminders,
    "idle-cpu": reminders,
    "on-time": reminders,
    ...Object.fromEntries(
      Object.entries(grown).flatMap(([kind, costs]) => [
        [`${kind}-message`, costs],
        [`${kind}-start`, costs],
      ]),
    ),
  })(dir)

if (Tutti.isMain) {
  const figures = await Effect.runPromise(Effect.scoped(Effect.flatMap(scratch, measure)))
  for (const [workload, figure] of Object.entries(figures)) reportAlso(workload, figure)
}
