import type { Suite, Target } from "../Suite.ts"
import { nodeSubject, TRANSPORTS, tuttiSubject } from "../subjects.ts"

/** A garbage collector's heap settles slowly, so this much growth still counts as flat. A leak gives several times. */
const FLAT = 1.2

const cost = (about: string, unit: string) => ({ about, unit, better: "lower" }) as const

const workloads = {
  "idle-cpu": cost("A cluster with nothing to do, and its broker", "% of a core"),
  "idle-worker": cost("The resident memory that one more idle worker adds", "MB"),
  reduce: cost("Peak memory after reducing a range of 1e8, over that after 1e7", "×"),
  handles: cost("Peak memory after 1e6 futures were made and released, over that after 1e5", "×"),
  items: cost("Peak memory after 1e7 items through a remote channel of 16, over that after 1e6", "×"),
  "bulk-memory": cost("What sending 64 MB adds to the peak of the side that needs more", "× its size"),
}

const kinds = TRANSPORTS.filter((kind) => kind !== "in-process")

/** A channel of 16 takes a round trip for every few items, so 1e7 of them between processes take minutes. */
const measuredOn = (kind: string) => Object.keys(workloads).filter((name) => name !== "items" || kind === "threads")

export default {
  about: "Memory and idle cost, on Linux",
  workloads,
  subjects: [
    ...kinds.map((kind) => tuttiSubject(kind, measuredOn(kind), "footprint")),
    nodeSubject("floor-thread", ["idle-worker"], "bareThread"),
  ],
  targets: [
    { figure: ["tutti-threads", "idle-worker"], against: [["floor-thread", "idle-worker"]], atMost: 1.25 },
    { figure: ["tutti-nats", "bulk-memory"], atMost: 3 },
    ...kinds.flatMap(
      (kind): Array<Target> => [
        { figure: [`tutti-${kind}`, "idle-cpu"], atMost: 1 },
        ...["reduce", "handles", "items"].map((name): Target => ({ figure: [`tutti-${kind}`, name], atMost: FLAT })),
      ],
    ),
  ],
} satisfies Suite
