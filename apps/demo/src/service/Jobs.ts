/** Takes jobs, and runs them one after another, each on the whole cluster. Any copy of the service answers for any job. */
import { randomUUID } from "node:crypto"
import { rm } from "node:fs/promises"
import { join } from "node:path"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import * as Semaphore from "effect/Semaphore"
import * as Stream from "effect/Stream"
import type { Parallel } from "tutti"
import { dequeue, enqueue, queueLength, runJobsWith } from "./queue.ts"
import {
  beginRecord,
  createRecord,
  endRecord,
  isOpen,
  type JobView,
  type Outcome,
  readRecord,
  reportProgress,
} from "./records.ts"
import { type JobRequest, perform, underRoot } from "./requests.ts"

export interface JobSettings {
  readonly root: string
  readonly checkpoints: string
  readonly maxJobs: number
  readonly drain: number
}

/** How often a running job writes to its record, and a watcher reads it. The two may be on different copies. */
const PULSE = Schedule.spaced("100 millis")

export const makeJobs = Effect.fnUntraced(function* (settings: JobSettings) {
  const scope = yield* Effect.scope
  // The job that runs here holds it, and so does the service once it has drained.
  const turn = yield* Semaphore.make(1)

  const checkpointOf = (id: string) => join(settings.checkpoints, id)

  /** The answer to a report is also how the job learns that it was cancelled. */
  const outcomeOf = ({ id, request }: JobView) => {
    let soFar: Parallel.Progress | undefined
    const progress = (latest: Parallel.Progress) => void (soFar = latest)
    const work = Effect.matchCause(
      perform(request, settings.root, { progress, retries: 3, checkpoint: checkpointOf(id) }),
      {
        onSuccess: (result): Outcome => ({ status: "done", result }),
        onFailure: (cause): Outcome => ({ status: "failed", error: (Cause.squash(cause) as Error).message }),
      },
    )
    const reports = Effect.repeat(
      Effect.suspend(() => reportProgress(id, soFar)),
      { schedule: PULSE, while: isOpen },
    )
    return Effect.raceFirst(work, Effect.as(reports, { status: "cancelled" } as const))
  }

  /** It may be called again for the same job, here or on another copy, after a restart or a failure. */
  const run = Effect.fnUntraced(function* (id: string) {
    const job = yield* beginRecord(id)
    if (isOpen(job)) yield* endRecord(id, yield* outcomeOf(job))
    yield* Effect.promise(() => rm(checkpointOf(id), { recursive: true, force: true }))
    yield* dequeue(id)
  }, Effect.orDie)

  // The work ends with the service, ahead of the cluster, whose end would fail it. Its job then stays for another copy.
  yield* runJobsWith(
    Effect.fnUntraced(function* (id: string) {
      const exit = yield* Fiber.await(yield* Effect.forkIn(turn.withPermit(run(id)), scope))
      return yield* exit._tag === "Failure" && Cause.hasInterruptsOnly(exit.cause) ? Effect.never : exit
    }),
  )

  return {
    read: readRecord,

    /** The job is stored when this ends. It gives nothing if there are too many. */
    submit: Effect.fnUntraced(function* (request: JobRequest) {
      if (request.kind === "histogram") yield* underRoot(settings.root, request.dir)
      // `enqueue` has the last word. This look spares the store a record for each refusal.
      if ((yield* queueLength) >= settings.maxJobs) return null
      const id = randomUUID()
      yield* createRecord(id, request)
      return (yield* enqueue(id, settings.maxJobs)) ? ({ id, request, status: "queued" } satisfies JobView) : null
    }, Effect.uninterruptible),

    cancel: Effect.fnUntraced(function* (id: string) {
      const known = yield* readRecord(id)
      return isOpen(known) ? yield* Effect.tap(endRecord(id, { status: "cancelled" }), dequeue(id)) : known
    }, Effect.uninterruptible),

    /** The job as it is now, and after each change, up to its end. */
    watch: (id: string) =>
      Stream.fromEffectSchedule(readRecord(id), PULSE).pipe(
        Stream.changesWith((a, b) => JSON.stringify(a) === JSON.stringify(b)),
        Stream.takeUntil((job) => !isOpen(job)),
      ),

    /** Starts no other job, and gives the running one some time. Its checkpoint keeps what it did, if that is too little. */
    drain: Effect.ignore(Effect.timeout(turn.take(1), 1000 * settings.drain)),
  }
})

export type Jobs = Effect.Success<ReturnType<typeof makeJobs>>
