import type { Suite } from "../Suite.ts"
import { storeSubject } from "../stores.ts"
import { tuttiSubject } from "../subjects.ts"

const rate = (about: string) => ({ about, unit: "1/s", better: "higher" }) as const

const workloads = {
  "bare-sync": rate("Appends to a file, each synced before the next, with no Tutti"),
  "one-entity": rate("Durable writes by one entity, one after another"),
  "100-entities": rate("Durable writes by 100 entities at once"),
  claims: rate("Entities of an earlier run that start and write once, 100 at a time"),
  map: rate("Items of 1 ms"),
  checkpointed: rate("The same, with a checkpoint"),
}

const SUBJECT = "tutti-threads"

const onStore = (store: string) =>
  storeSubject(store, ["one-entity", "100-entities", "claims"], "durability", "threads")

export default {
  about: "The stores and checkpoints, with two workers",
  workloads,
  subjects: [tuttiSubject("threads", Object.keys(workloads), "durability"), onStore("jetstream"), onStore("postgres")],
  targets: [
    { figure: [SUBJECT, "100-entities"], against: [[SUBJECT, "one-entity"]], atLeast: 5 },
    { figure: [SUBJECT, "100-entities"], against: [[SUBJECT, "bare-sync"]], atLeast: 5 },
    { figure: ["tutti-postgres", "100-entities"], atLeast: 6000 },
    { figure: [SUBJECT, "checkpointed"], against: [[SUBJECT, "map"]], atLeast: 0.95 },
  ],
} satisfies Suite
