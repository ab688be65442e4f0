/** The controller: it runs the loads side by side until its stdin closes, and fails at the first wrong result. */
import { once } from "node:events"
import { Effect, Schedule, Stream } from "effect"
import { Cluster, Task, Tutti, type TuttiError } from "tutti"
import { Dice } from "./Dice.ts"
import { type Load, loads } from "./loads.ts"
import { type Plan, type Report, SPARED, type Tally } from "./protocol.ts"
import { measure, usage } from "./tasks.ts"

/** Between two pieces of one load. It leaves most of the machine to the faults and their repair. */
const REST_MILLIS = 100

/** Twice the time that a server may be down. Work that takes longer hangs. */
const HANG_MILLIS = 120_000

const plan: Plan = JSON.parse(process.argv[2]!)

const report = (report: Report) => Effect.sync(() => console.log(JSON.stringify(report)))

const isLoss = (error: unknown): boolean => {
  const { _tag, cause } = (error ?? {}) as Partial<TuttiError>
  return _tag === "WorkerLost" || (_tag === "ChannelFailed" && isLoss(cause))
}

const pieceOf = (name: string, { make, mayBeLost }: Load, tally: Tally) => {
  const counts = (tally[name] = { right: 0, lost: 0 })
  return Effect.scoped(make(new Dice(plan.seed, name), plan.directory)).pipe(
    Effect.map(() => counts.right++),
    Effect.catch((error) => (mayBeLost && isLoss(error) ? Effect.succeed(counts.lost++) : Effect.fail(error))),
    Effect.timeoutOrElse({ duration: HANG_MILLIS, orElse: () => Effect.die(new Error(`One of the ${name} hangs.`)) }),
    Effect.tapCause(() => Effect.logError(`One of the ${name} went wrong.`)),
  )
}

/** Less the shards of entities, which stay on their workers however long they are empty. */
const liveHandles = Effect.map(Cluster.stats, ({ nodes, handles }) =>
  nodes.reduce((left, node) => left - ((node as { residents?: number }).residents ?? 0), handles),
)

const sample = Effect.gen(function* () {
  const worker = yield* Task.call(usage, undefined, { on: { label: SPARED } })
  const handles = yield* liveHandles
  yield* report({ kind: "sample", sample: { controller: measure(), worker, handles } })
})

const departures = Stream.runForEach(Cluster.events, (event) =>
  event._tag === "WorkerLeft"
    ? report({ kind: "left", host: event.worker.labels.join(), reason: event.reason })
    : Effect.void,
)

const program = Effect.gen(function* () {
  yield* Cluster.awaitWorkers(plan.workers)
  const tally: Tally = {}
  const pieces = Object.entries(loads).map(([name, load]) => pieceOf(name, load, tally))
  const eachOnce = Effect.all(pieces, { concurrency: "unbounded" })
  yield* eachOnce
  yield* report({ kind: "ready" })

  let isOver = false
  void once(process.stdin.resume(), "end").then(() => (isOver = true))
  const untilOver = <A, E, R>(work: Effect.Effect<A, E, R>, restMillis: number) =>
    Effect.repeat(work, { schedule: Schedule.spaced(restMillis), until: () => isOver })
  const all = [...pieces.map((piece) => untilOver(piece, REST_MILLIS)), untilOver(sample, plan.sampleMillis)]
  yield* Effect.raceFirst(Effect.all(all, { concurrency: "unbounded" }), departures)

  // With every fault mended, the cluster must be whole again, and hold nothing.
  yield* Cluster.awaitWorkers(plan.workers)
  yield* eachOnce
  const handles = yield* Effect.repeat(Effect.delay(liveHandles, REST_MILLIS), { until: (n) => n === 0, times: 100 })
  yield* report({ kind: "done", tally, handles })
})

Tutti.runMain(program, {
  transport: { kind: "nats", url: plan.url, silence: plan.silenceMillis },
  store: { kind: "jetstream", replicas: 3 },
  manager: "elastic",
})
