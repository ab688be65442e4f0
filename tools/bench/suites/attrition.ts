import type { Suite } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

export default {
  about: "A map with retries on 64 worker processes",
  workloads: {
    calm: {
      about: "The time for 12,800 items that wait 50 ms each, one at a time on a worker",
      unit: "s",
      better: "lower",
    },
    killed: { about: "The same, while 16 of the processes are killed", unit: "s", better: "lower" },
  },
  subjects: ["processes", "nats"].map((transport) => tuttiSubject(transport, ["calm", "killed"], "attrition")),
  targets: [],
} satisfies Suite
