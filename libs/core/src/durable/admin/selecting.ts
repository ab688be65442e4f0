/** Finds the records that a command names. */

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { StoreFailed } from "../../base/Errors.ts"
import type { Listed, Records } from "../../plugins/Store.ts"
import { JOBS } from "../../protocol/durable.ts"
import { identityOf, keyOf } from "../../state/record.ts"
import { asStoreFailure } from "../../state/Stores.ts"
import { jobAt, keyOfJob } from "../worker/JobCalls.ts"
import { inBatches, managed, type Opened, open, placeOf, RECORDS_AT_ONCE, unreadable } from "./reading.ts"
import { type ActorView, actorView, type JobView, jobView } from "./views.ts"

/** What it leaves out matches everything. */
export interface Selection {
  /** The name of a definition or, for jobs, of a task. */
  readonly name?: string | undefined
  /** An entity's key, an actor's name or a job's id. */
  readonly key?: string | undefined
}

/** One record that cannot be read hides no other. */
export interface Found<A> {
  readonly found: Array<A>
  readonly failures: Array<StoreFailed>
  /** How many records were left out because they have only a digest, though they might match. */
  readonly unnamed: number
}

export type Subject = "actors" | "jobs"

const keysOf = (subject: Subject, actor: string, key: string): Array<string> =>
  subject === "jobs"
    ? [keyOf({ actor: JOBS, kind: "entity", key: keyOfJob({ task: actor, id: key }) })]
    : (["entity", "named"] as const).map((kind) => keyOf({ actor, kind, key }))

const matches = (subject: Subject, { name }: Selection, storeKey: string | undefined): boolean => {
  if (storeKey === undefined) return subject === "actors" && name === undefined
  const { actor, key } = identityOf(storeKey)
  if ((actor === JOBS) !== (subject === "jobs")) return false
  return name === undefined || name === (subject === "jobs" ? jobAt(key).task : actor)
}

/** What `keep` makes of each selected record, in any order. A whole key takes no listing, and finds an unnamed record too. */
export const select = Effect.fnUntraced(function* <A>(
  records: Records,
  subject: Subject,
  selection: Selection,
  keep: (opened: Opened, now: number) => Iterable<A>,
): Effect.fn.Return<Found<A>, StoreFailed> {
  const store = yield* managed(records)
  const now = yield* Clock.currentTimeMillis
  const result = { found: [] as Array<A>, failures: [] as Array<StoreFailed>, unnamed: 0 }
  const visit = (listed: Listed): Effect.Effect<unknown> => {
    const trying = <B>(step: () => B) => Effect.try({ try: step, catch: (cause) => unreadable(placeOf(listed), cause) })
    const add = (opened: Opened | undefined): void => {
      for (const kept of opened ? keep(opened, now) : []) result.found.push(kept)
    }
    const visited = Effect.gen(function* () {
      if (yield* trying(() => matches(subject, selection, listed.key))) {
        const opened = yield* open(store, listed)
        yield* trying(() => add(opened))
      } else if (listed.key === undefined && subject === "actors") result.unnamed++
    })
    return Effect.catch(visited, (error) => Effect.sync(() => result.failures.push(error)))
  }
  const { name, key } = selection
  if (name === undefined || key === undefined)
    yield* inBatches(store, (batch) => Effect.forEach(batch, visit, { concurrency: RECORDS_AT_ONCE }))
  else {
    for (const storeKey of keysOf(subject, name, key)) {
      const value = yield* asStoreFailure(store.read(storeKey))
      if (value) yield* visit({ key: storeKey, value })
    }
  }
  return result
})

/** `keep` says what is held in memory of each actor. */
export const findActors = <A>(records: Records, selection: Selection, keep: (actor: ActorView) => Iterable<A>) =>
  select(records, "actors", selection, (opened, now) => keep(actorView(opened, now)))

export const findJobs = <A>(records: Records, selection: Selection, keep: (job: JobView) => Iterable<A>) =>
  select(records, "jobs", selection, (opened, now) => {
    const job = jobView(opened, now)
    return job ? keep(job) : []
  })
