import type { Suite } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

const rate = (about: string) => ({ about, unit: "1/s", better: "higher" }) as const

const workloads = {
  "bare-sync": rate("Appends to a file, each synced before the next, with no Tutti"),
  "one-entity": rate("Durable writes by one entity, one after another"),
  "100-entities": rate("Durable writes by 100 entities at once"),
  map: rate("Items of 1 ms"),
  checkpointed: rate("The same, with a checkpoint"),
}

const SUBJECT = "tutti-threads"

export default {
  about: "The file store and checkpoints, with two workers",
  workloads,
  subjects: [tuttiSubject("threads", Object.keys(workloads), "durability")],
  targets: [
    { figure: [SUBJECT, "100-entities"], against: [[SUBJECT, "one-entity"]], atLeast: 5 },
    { figure: [SUBJECT, "100-entities"], against: [[SUBJECT, "bare-sync"]], atLeast: 5 },
    { figure: [SUBJECT, "checkpointed"], against: [[SUBJECT, "map"]], atLeast: 0.95 },
  ],
} satisfies Suite
