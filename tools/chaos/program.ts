/** The controller: it runs the loads side by side until its stdin closes, and fails at the first wrong result. */
import { Tutti } from "tutti"
import { controllerLoads } from "./loads.ts"
import type { Plan } from "./protocol.ts"
import { runAndReport } from "./runAndReport.ts"

const plan: Plan = JSON.parse(process.argv[2]!)

Tutti.runMain(runAndReport(controllerLoads, plan), {
  transport: { kind: "nats", url: plan.url, silence: plan.silenceMillis },
  store: { kind: "jetstream", replicas: 3 },
  manager: "elastic",
})
