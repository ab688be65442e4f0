import type { Suite } from "../Suite.ts"
import { nodeSubject } from "../subjects.ts"

export default {
  about: "A channel within one node, beside Effect's bounded Queue",
  workloads: { local: { about: "Numbers through a capacity of 1,024, one at a time", unit: "1/s", better: "higher" } },
  subjects: [
    nodeSubject("tutti", ["local"], "localChannel", "channel"),
    nodeSubject("effect-queue", ["local"], "localChannel", "queue"),
  ],
  targets: [{ figure: ["tutti", "local"], against: [["effect-queue", "local"]], atLeast: 0.8 }],
} satisfies Suite
