import type { Suite, Target } from "../Suite.ts"
import { TRANSPORTS, tuttiSubject } from "../subjects.ts"

const cost = (about: string, unit: string) => ({ about, unit, better: "lower" }) as const

const workloads = {
  "entity-heap": cost("The heap of all nodes for each of 100,000 idle entities", "KB"),
  "entity-heap-effect": cost("The same, where each has a scope with a finalizer", "KB"),
  entities: cost("The time to start each of 100,000 entities, against 10,000", "×"),
}

/** In one process, every node would count the same heap. */
const subjects = TRANSPORTS.filter((kind) => kind !== "in-process").map((kind) =>
  tuttiSubject(kind, Object.keys(workloads), "entities"),
)

export default {
  about: "Many idle entities",
  workloads,
  subjects,
  targets: subjects.flatMap(
    ({ name }): Array<Target> => [
      { figure: [name, "entity-heap"], atMost: 3 },
      { figure: [name, "entity-heap-effect"], atMost: 3 },
      { figure: [name, "entities"], atMost: 1.5 },
    ],
  ),
} satisfies Suite
