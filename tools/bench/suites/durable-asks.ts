import { restate } from "../peers/restate.ts"
import type { Suite } from "../Suite.ts"
import { STORES, storeSubject } from "../stores.ts"
import { versusIn } from "../targets.ts"

const workloads = {
  asks: { about: "Durable asks with ids, one in flight on each of 100 entities", unit: "1/s", better: "higher" },
  "one-at-a-time": { about: "One such ask after another", unit: "ms", better: "lower" },
} as const

const names = Object.keys(workloads)
const versus = versusIn(workloads)

export default {
  about: "Durable messages on each store, with two workers over NATS",
  workloads,
  subjects: [...STORES.map((store) => storeSubject(store, names, "durableAsks")), restate(names)],
  targets: STORES.flatMap((store) => [
    versus(store, "asks", store === "file" ? 8 : 3, ["restate"]),
    versus(store, "one-at-a-time", 1, ["restate"]),
  ]),
} satisfies Suite
