import { dask } from "../peers/subjects.ts"
import type { Suite } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

const WORKLOADS = ["calm", "killed"]

export default {
  about: "A map of waiting items on two worker processes, against Dask",
  workloads: {
    calm: { about: "The time for 640 items that wait 1 s each, side by side", unit: "s", better: "lower" },
    killed: { about: "The same, with one worker killed after 2.5 s", unit: "s", better: "lower" },
  },
  subjects: [tuttiSubject("processes", WORKLOADS, "recovery"), dask("bench_dask_recovery", WORKLOADS)],
  targets: [{ figure: ["tutti-processes", "killed"], against: [["tutti-processes", "calm"]], atMost: 1.5 }],
} satisfies Suite
