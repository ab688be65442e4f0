import { dask } from "../peers/subjects.ts"
import type { Suite } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

const workloads = {
  chains: { about: "Four chains of 8 stages of 100 MB, all of which are kept", unit: "s", better: "lower" },
  moved: { about: "The share of those bytes that went from one worker to another", unit: "%", better: "lower" },
  controller: { about: "How much the controller grew meanwhile, at its peak", unit: "MB", better: "lower" },
  spilling: { about: "The same chains, with a `memoryLimit` of a quarter of the data", unit: "s", better: "lower" },
  peak: { about: "How much a worker grew meanwhile, at its peak", unit: "limits", better: "lower" },
  tree: {
    about: "A tree reduction of 65,536 futures. Dask's is 16 times its time for 4,096",
    unit: "s",
    better: "lower",
  },
} as const

export default {
  about: "Graphs of tasks on two worker processes, against Dask",
  workloads,
  subjects: [
    tuttiSubject("processes", Object.keys(workloads), "pipelines"),
    dask("bench_dask_graphs", ["chains", "moved", "tree"]),
  ],
  targets: [
    { figure: ["tutti-processes", "chains"], against: [["dask", "chains"]], atMost: 0.667 },
    { figure: ["tutti-processes", "moved"], atMost: 10 },
    { figure: ["tutti-processes", "controller"], atMost: 20 },
    { figure: ["tutti-processes", "peak"], atMost: 1.5 },
    { figure: ["tutti-processes", "tree"], against: [["dask", "tree"]], atMost: 1 / 20 },
  ],
} satisfies Suite
