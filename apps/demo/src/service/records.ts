/** What clients may ask about a job, for good. A `Job` of Tutti's sees to it that the work gets done. */
import * as Effect from "effect/Effect"
import { Actor, WorkerLost } from "tutti"
import type { JobRequest } from "./requests.ts"

export type Outcome =
  | { readonly status: "done"; readonly result: unknown }
  | { readonly status: "failed"; readonly error: string }
  | { readonly status: "cancelled" }

export interface JobRecord {
  readonly request: JobRequest
  readonly outcome?: Outcome
}

const Records = Actor.make("job", (_id: string) =>
  Effect.map(Actor.state<JobRecord | null>(null), (record) => ({
    read: () => record.get(),
    create: (request: JobRequest) => record.update((known) => known ?? { request }),
    /** Only the first outcome counts. */
    end: (outcome: Outcome) => record.update((known) => known && { outcome, ...known }),
  })),
)

/** A message whose worker died may or may not have been handled. Each handler here is safe to repeat. */
const surely = <A, E, R>(ask: Effect.Effect<A, E, R>) =>
  Effect.retry(ask, { times: 3, while: (error) => error instanceof WorkerLost })

export const readRecord = (id: string) => surely(Actor.entity(Records, id).ask.read())

export const createRecord = (id: string, request: JobRequest) => surely(Actor.entity(Records, id).ask.create(request))

export const endRecord = (id: string, outcome: Outcome) => surely(Actor.entity(Records, id).ask.end(outcome))

/** Where the first release kept the ids of the jobs that had not ended, oldest first. */
const Backlog = Actor.make("backlog", (_: string) =>
  Effect.map(Actor.state<ReadonlyArray<string>>([]), (ids) => ({ read: () => ids.get(), clear: () => ids.clear() })),
)

/** Hands each job of that release to `adopt`, and then forgets them. After a kill, it hands them over again. */
export const adoptBacklog = Effect.fnUntraced(function* <E, R>(adopt: (id: string) => Effect.Effect<void, E, R>) {
  const backlog = Actor.entity(Backlog, "all")
  const ids = yield* surely(backlog.ask.read())
  yield* Effect.forEach(ids, adopt)
  if (ids.length > 0) yield* surely(backlog.ask.clear())
})
