/** What clients may ask about a job, for good and from any copy. A `Job` of Tutti's sees to it that the work gets done. */
import * as Effect from "effect/Effect"
import { Actor, type Parallel, WorkerLost } from "tutti"
import type { JobRequest } from "./requests.ts"

export type Outcome =
  | { readonly status: "done"; readonly result: unknown }
  | { readonly status: "failed"; readonly error: string }
  | { readonly status: "cancelled" }

interface JobRecord {
  readonly request: JobRequest
  readonly hasBegun?: boolean
  readonly outcome?: Outcome
}

/** A job as its client sees it. */
export type JobView = { readonly id: string; readonly request: JobRequest } & (
  | Outcome
  | { readonly status: "queued" | "running"; readonly progress?: Parallel.Progress | undefined }
)

export const isOpen = (job: JobView | null): job is JobView => job?.status === "queued" || job?.status === "running"

const Records = Actor.make("job", (id: string) =>
  Effect.map(Actor.state<JobRecord | null>(null), (record) => {
    // It is not stored, since the next report is only a moment away.
    let progress: Parallel.Progress | undefined
    const read = (): JobView | null => {
      const known = record.get()
      if (!known) return null
      const { request, hasBegun, outcome } = known
      return { id, request, ...(outcome ?? (hasBegun ? { status: "running", progress } : { status: "queued" })) }
    }
    const change = (fields: Partial<JobRecord>) =>
      Effect.map(
        record.update((known) => known && { ...fields, ...known }),
        read,
      )
    return {
      read,
      create: (request: JobRequest) => record.update((known) => known ?? { request }),
      begin: () => change({ hasBegun: true }),
      report: (soFar: Parallel.Progress | undefined) => {
        progress = soFar
        return read()
      },
      /** Only the first outcome counts. */
      end: (outcome: Outcome) => change({ outcome }),
    }
  }),
)

/** A message whose worker died may or may not have been handled. Each of the service's handlers is safe to repeat. */
export const surely = <A, E, R>(ask: Effect.Effect<A, E, R>) =>
  Effect.retry(ask, { times: 3, while: (error) => error instanceof WorkerLost })

const recordOf = (id: string) => Actor.entity(Records, id).ask

export const readRecord = (id: string) => surely(recordOf(id).read())

export const createRecord = (id: string, request: JobRequest) => surely(recordOf(id).create(request))

export const beginRecord = (id: string) => surely(recordOf(id).begin())

export const reportProgress = (id: string, soFar: Parallel.Progress | undefined) => surely(recordOf(id).report(soFar))

export const endRecord = (id: string, outcome: Outcome) => surely(recordOf(id).end(outcome))
