/** The work of the program that lasts for a whole round: it runs its loads, and reports on the cluster. */
import { Effect, Stream } from "effect"
import { Cluster, Task } from "tutti"
import type { Load } from "./loads.ts"
import { type Plan, SPARED } from "./protocol.ts"
import { measure, usage } from "./tasks.ts"
import { REST_MILLIS, report, Workload } from "./Workload.ts"

/** Less the shards of entities, which stay on their workers however long they are empty. */
const liveHandles = Effect.map(Cluster.stats, ({ nodes, handles }) =>
  nodes.reduce((left, node) => left - ((node as { residents?: number }).residents ?? 0), handles),
)

const sample = Effect.gen(function* () {
  const worker = yield* Task.call(usage, undefined, { on: { label: SPARED } })
  const handles = yield* liveHandles
  yield* report({ kind: "sample", sample: { program: measure(), worker, handles } })
})

const departures = Stream.runForEach(Cluster.events, (event) =>
  event._tag === "WorkerLeft"
    ? report({ kind: "left", host: event.worker.labels.join(), reason: event.reason })
    : Effect.void,
)

/** Ends some time after stdin has closed, and fails at the first wrong result. */
export const runAndReport = Effect.fnUntraced(function* (loads: Record<string, Load>, plan: Plan) {
  // The first stack that is mapped keeps 15 MiB of source maps in the heap, which would look like a leak.
  process.setSourceMapsEnabled(false)
  yield* Cluster.awaitWorkers(plan.workers)
  const work = new Workload(loads, plan)
  yield* work.once
  yield* report({ kind: "ready" })

  const all = Effect.all([work.run, work.repeat(sample, plan.sampleMillis)], { concurrency: "unbounded" })
  yield* Effect.raceFirst(all, departures)

  // With every fault mended, the cluster must be whole again, and hold nothing.
  yield* Cluster.awaitWorkers(plan.workers)
  yield* work.once
  const handles = yield* Effect.repeat(Effect.delay(liveHandles, REST_MILLIS), { until: (n) => n === 0, times: 100 })
  yield* report({ kind: "done", tally: work.tally, handles })
})
