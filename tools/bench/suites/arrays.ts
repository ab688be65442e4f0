import type { Suite } from "../Suite.ts"
import { nodeSubject, TRANSPORTS, tuttiSubject } from "../subjects.ts"

export default {
  about: "Arrays on two workers, against a plain loop in one thread",
  workloads: { stats: { about: "The mean and sd of 5e7 numbers near 1e9", unit: "numbers/s", better: "higher" } },
  subjects: [
    ...TRANSPORTS.map((transport) => tuttiSubject(transport, ["stats"], "arrays")),
    nodeSubject("plain-loop", ["stats"], "plainStats"),
  ],
  targets: [{ figure: ["tutti-threads", "stats"], against: [["plain-loop", "stats"]], atLeast: 1.6 }],
} satisfies Suite
