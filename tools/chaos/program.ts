/** The controller: it runs the loads side by side until its stdin closes, and fails at the first wrong result. */
import { Effect, Stream } from "effect"
import { Cluster, Task, Tutti } from "tutti"
import { controllerLoads } from "./loads.ts"
import { type Plan, SPARED } from "./protocol.ts"
import { measure, usage } from "./tasks.ts"
import { REST_MILLIS, report, Workload } from "./Workload.ts"

// The first stack that is mapped keeps 15 MiB of source maps in the heap, which would look like a leak.
process.setSourceMapsEnabled(false)

const plan: Plan = JSON.parse(process.argv[2]!)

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
  const work = new Workload(controllerLoads, plan)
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

Tutti.runMain(program, {
  transport: { kind: "nats", url: plan.url, silence: plan.silenceMillis },
  store: { kind: "jetstream", replicas: 3 },
  manager: "elastic",
})
