/** A second program on the same workers. */
import { Effect } from "effect"
import { Cluster, Tutti } from "tutti"
import { clientLoads } from "./loads.ts"
import type { Plan } from "./protocol.ts"
import { report, Workload } from "./Workload.ts"

const plan: Plan = JSON.parse(process.argv[2]!)

const program = Effect.gen(function* () {
  const work = new Workload(clientLoads, plan)
  yield* work.once
  yield* report({ kind: "ready" })
  yield* work.run
  // With every fault mended, it must still be served.
  yield* Cluster.awaitWorkers(plan.workers)
  yield* work.once
  yield* report({ kind: "client done", tally: work.tally })
})

await Effect.runPromise(Effect.provide(program, Tutti.connect({ url: plan.url })))
