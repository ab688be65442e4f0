import type { Suite, Target } from "../Suite.ts"
import { TRANSPORTS, tuttiSubject } from "../subjects.ts"

const slowdown = (about: string) => ({ about, unit: "×", better: "lower" }) as const

const workloads = {
  items: slowdown("A map over 1e6 items, against 1e5"),
  "in-flight": slowdown("10,000 calls at once, against 1,000"),
  waiters: slowdown("10,000 takers waiting on a remote channel, against 1,000"),
  handles: slowdown("100,000 futures in one scope, against 10,000"),
}

const subjects = TRANSPORTS.map((kind) => tuttiSubject(kind, Object.keys(workloads), "scaling"))

export default {
  about: "The time for each, at ten times as many",
  workloads,
  subjects,
  targets: subjects.flatMap(({ name, workloads }) =>
    workloads.map((workload): Target => ({ figure: [name, workload], atMost: 1.5 })),
  ),
} satisfies Suite
