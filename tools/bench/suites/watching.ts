import type { Subject, Suite, Target } from "../Suite.ts"
import { nodeProgram, tuttiSubject } from "../subjects.ts"

const workloads = {
  calls: { about: "Calls that do nothing, many at a time", unit: "1/s", better: "higher" },
  map: { about: "Items of a map that squares numbers", unit: "1/s", better: "higher" },
} as const

const TRANSPORTS = ["threads", "processes"]

/** The main suite's program, with the dashboard on. */
const watched = (transport: string): Subject => ({
  name: `watched-${transport}`,
  workloads: Object.keys(workloads),
  prepare: async () => ({
    ...(await nodeProgram("tutti")),
    env: { TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "2", TUTTI_DASHBOARD: "0" },
  }),
})

export default {
  about: "What the dashboard costs",
  workloads,
  subjects: TRANSPORTS.flatMap((transport) => [
    tuttiSubject(transport, Object.keys(workloads), "tutti"),
    watched(transport),
  ]),
  targets: TRANSPORTS.map(
    (transport): Target => ({
      figure: [`watched-${transport}`, "calls"],
      against: [[`tutti-${transport}`, "calls"]],
      atLeast: 0.95,
    }),
  ),
} satisfies Suite
