/** Entities that stay in memory through all faults. A coordinator that forgot where they are would start them twice. */
import * as Effect from "effect/Effect"
import { Actor, Cluster, Task, type WorkerId } from "tutti"
import { attempt, type Journal, journal, together } from "../Journal.ts"

const KEYS = ["a", "b", "c", "d"]

const instancesByRun = new WeakMap<Journal, Set<{ readonly key: string; readonly worker: WorkerId }>>()

const Resident = Actor.make(
  "search/resident",
  { idle: "1 day" },
  Effect.fnUntraced(function* (key: string) {
    const instances = instancesByRun.get(journal) ?? new Set()
    instancesByRun.set(journal, instances)
    const instance = { key, worker: yield* Cluster.self }
    for (const other of instances) {
      const violation = () => `Entity ${key} began on worker ${instance.worker}, and lived on worker ${other.worker}.`
      if (other.key === key) journal.audits.push(() => journal.check(journal.departed.has(other.worker), violation))
    }
    yield* Effect.acquireRelease(
      Effect.sync(() => instances.add(instance)),
      () => Effect.sync(() => instances.delete(instance)),
    )
    return { greet: (): void => {} }
  }),
)

export const visitResidents = Effect.suspend(() =>
  together(KEYS.map((key) => attempt(`a visit to ${key}`, Actor.entity(Resident, key).ask.greet()))),
)

const visit = Task.make("search/visit", () => Effect.asVoid(visitResidents))

/** A worker knows no route to them yet, and so asks the present coordinator. */
export const visitFromWorker = attempt("the visits of a worker", Task.call(visit, undefined))
