import type { Suite, Target, Workload } from "../Suite.ts"
import { STORES, storeSubject } from "../stores.ts"

const ratio = (about: string): Workload => ({ about, unit: "×", better: "lower" })

const growth = {
  "ids-message": ratio("The time of a message where 100 entities remember 100,000 ids, against 10,000"),
  "ids-start": ratio("The same, for the start of the program up to its first answer"),
  "reminders-message": ratio("The time to set a reminder where 20,000 wait, against 2,000"),
  "reminders-start": ratio("The same, for the start of the program up to its first answer"),
  "keys-message": ratio("The time of a message to a new key where there are 20,000, against 2,000"),
  "keys-start": ratio("The same, for the start of the program up to its first answer"),
}

const workloads: Record<string, Workload> = {
  "in-memory": { about: "Entities in memory while 100,000 have a reminder", unit: "entities", better: "lower" },
  "idle-cpu": { about: "What the program's processes use meanwhile", unit: "% of a core", better: "lower" },
  "on-time": { about: "Of 10,000 that ring in 10 s, those handled within 1 s", unit: "%", better: "higher" },
  ...growth,
}

const subjects = STORES.map((store) => storeSubject(store, Object.keys(workloads), "durableBacklog"))

export default {
  about: "Many reminders, remembered ids and keys on each store, with two workers over NATS",
  workloads,
  subjects,
  targets: subjects.flatMap(
    ({ name }): Array<Target> => [
      { figure: [name, "in-memory"], atMost: 0 },
      { figure: [name, "idle-cpu"], atMost: 2 },
      { figure: [name, "on-time"], atLeast: 99 },
      ...Object.keys(growth).map((workload): Target => ({ figure: [name, workload], atMost: 1.5 })),
    ],
  ),
} satisfies Suite
