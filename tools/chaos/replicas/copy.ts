/** One copy of the replicated program. When its stdin closes it ends its loads, and stays until it gets a signal. */
import { Effect } from "effect"
import { Tutti } from "tutti"
import { HANG_MILLIS, type Plan } from "../protocol.ts"
import { report, Workload } from "../Workload.ts"
import { copyLoads, reportIds } from "./loads.ts"

const plan: Plan = JSON.parse(process.argv[2]!)
const name = process.argv[3]!

const program = Effect.gen(function* () {
  yield* reportIds
  const work = new Workload(copyLoads(name), plan)
  yield* report({ kind: "ready" })
  yield* work.run
  yield* work.once
  yield* report({ kind: "client done", tally: work.tally })
  return yield* Effect.never
})

Tutti.runMain(program, {
  replicated: true,
  transport: { kind: "nats", url: plan.url, silence: plan.silenceMillis, downtime: HANG_MILLIS },
  store: { kind: "jetstream", replicas: 3 },
  workers: 1,
})
