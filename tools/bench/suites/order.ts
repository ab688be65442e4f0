import { dask } from "../peers/subjects.ts"
import type { Suite } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

const workloads = {
  urgent: {
    about: "Until a call with a higher priority starts, behind 10,000 calls of 20 ms",
    unit: "ms",
    better: "lower",
  },
  overtakers: { about: "The calls that start meanwhile", unit: "", better: "lower" },
  "small-job": { about: "A map of four items of 5 ms, behind the same calls", unit: "ms", better: "lower" },
  plain: { about: "The CPU time of all processes for a small call that asks for nothing", unit: "µs", better: "lower" },
  granted: { about: "The same for one that asks for a resource", unit: "µs", better: "lower" },
} as const

export default {
  about: "Priorities, turns and resources on two worker processes, against Dask",
  workloads,
  subjects: [
    tuttiSubject("processes", Object.keys(workloads), "order"),
    dask("bench_dask_order", ["urgent", "overtakers"]),
  ],
  targets: [
    { figure: ["tutti-processes", "urgent"], atMost: 25 },
    // One may have been on its way to a worker.
    { figure: ["tutti-processes", "overtakers"], atMost: 1 },
  ],
} satisfies Suite
