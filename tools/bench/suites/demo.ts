import type { Suite } from "../Suite.ts"
import { TRANSPORTS, tuttiSubject } from "../subjects.ts"

const speedUp = (about: string) => ({ about, unit: "× a plain loop", better: "higher" }) as const

export default {
  about: "The demo's programs on two workers",
  workloads: { histogram: speedUp("Counts the symbols in 200 MB of source files"), pi: speedUp("1e8 random points") },
  subjects: TRANSPORTS.filter((kind) => kind !== "in-process").map((kind) =>
    tuttiSubject(kind, ["histogram", "pi"], "demo"),
  ),
  targets: [
    { figure: ["tutti-threads", "histogram"], atLeast: 1.7 },
    { figure: ["tutti-threads", "pi"], atLeast: 1.7 },
    { figure: ["tutti-processes", "histogram"], atLeast: 1.6 },
    { figure: ["tutti-nats", "histogram"], atLeast: 1.6 },
  ],
} satisfies Suite
