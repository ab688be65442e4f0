import { effectCluster, erlang } from "../peers/subjects.ts"
import type { Suite, Target } from "../Suite.ts"
import { TRANSPORTS, tuttiSubject } from "../subjects.ts"
import { versusIn } from "../targets.ts"

const rate = (about: string) => ({ about, unit: "1/s", better: "higher" }) as const
const heap = (about: string) => ({ about, unit: "KB", better: "lower" }) as const

const rates = {
  spawn: rate("1,000 lanes each start 20 actors, ask each once, and stop them"),
  "spawn-one-scope": rate("500 such lanes, whose actors are all stopped together at the end"),
  "near-ring": rate("Hops of a token round 100 actors on one worker"),
  "far-ring": rate("The same, where each hop changes workers"),
  futures: rate("Rounds of 100 spawned calls, all awaited"),
  "fork-join": rate("Calls of a recursive fib(20)"),
}

const heaps = {
  "actor-heap": heap("The heap of all nodes for each of 20,000 idle spawned actors"),
  "future-heap": heap("The same for each of 20,000 finished futures"),
}

const workloads = { ...rates, ...heaps }

const versus = versusIn(workloads)

/** Tutti's least share of Erlang's rate. */
const versusErlang = (workload: keyof typeof rates, onThreads: number, onNats: number, theirs = workload) => [
  versus("threads", workload, onThreads, ["erlang"], theirs),
  versus("nats", workload, onNats, ["erlang"], theirs),
]

export default {
  about: "Many actors, and graphs of tasks, with two workers",
  workloads,
  subjects: [
    // In one process, every node would count the same heap.
    ...TRANSPORTS.map((kind) => tuttiSubject(kind, Object.keys(kind === "in-process" ? rates : workloads), "shapes")),
    erlang("shapes_erlang", Object.keys(rates)),
    effectCluster(["spawn", "near-ring", "far-ring"]),
  ],
  targets: [
    ...versusErlang("spawn", 2, 1),
    ...versusErlang("spawn-one-scope", 2, 1, "spawn"),
    ...versusErlang("near-ring", 0.5, 0.5),
    ...versusErlang("far-ring", 1.5, 0.7),
    ...versusErlang("futures", 2, 1),
    ...versusErlang("fork-join", 1, 1),
    ...TRANSPORTS.flatMap((kind) =>
      Object.keys(heaps).map((name): Target => ({ figure: [`tutti-${kind}`, name], atMost: 1 })),
    ),
  ],
} satisfies Suite
