/** Takes jobs, and runs them one after another, each on the whole cluster. */
import { randomUUID } from "node:crypto"
import { rm } from "node:fs/promises"
import { join } from "node:path"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as PubSub from "effect/PubSub"
import * as Semaphore from "effect/Semaphore"
import * as Stream from "effect/Stream"
import type { Parallel } from "tutti"
import { enqueue, isEnqueued, runJobsWith, unfinished } from "./queue.ts"
import { adoptBacklog, createRecord, endRecord, type JobRecord, type Outcome, readRecord } from "./records.ts"
import { type JobRequest, perform, underRoot } from "./requests.ts"

export interface JobSettings {
  readonly root: string
  readonly checkpoints: string
  readonly maxJobs: number
  readonly drain: number
}

/** A job as its client sees it. */
export type JobView = { readonly id: string; readonly request: JobRequest } & (
  | Outcome
  | { readonly status: "queued" | "running"; readonly progress?: Parallel.Progress | undefined }
)

const hasEnded = ({ status }: JobView): boolean => status !== "queued" && status !== "running"

const isOpen = (record: JobRecord | null): record is JobRecord => record !== null && !record.outcome

export const makeJobs = Effect.fnUntraced(function* (settings: JobSettings) {
  const scope = yield* Effect.scope
  // A watcher needs to know only that something has changed since it last looked.
  const changes = yield* PubSub.sliding<void>(1)
  // The running job holds it, and so does the service once it has drained.
  const turn = yield* Semaphore.make(1)
  // Jobs are accepted one at a time, so that each knows which came before it.
  const intake = yield* Semaphore.make(1)
  let running: { readonly id: string; progress?: Parallel.Progress; work?: Fiber.Fiber<unknown, unknown> } | undefined

  /** The jobs that count towards `maxJobs`. */
  const open = new Set<string>()
  for (const id of yield* unfinished) if (isOpen(yield* readRecord(id))) open.add(id)
  /** The jobs for which the next must wait. */
  let latest = [...open]

  const accept = Effect.fnUntraced(function* (id: string) {
    open.add(id)
    yield* Effect.onError(enqueue({ id, after: latest }), () => Effect.sync(() => open.delete(id)))
    latest = [id]
  })

  const viewOf = (id: string, { request, outcome }: JobRecord): JobView => ({
    id,
    request,
    ...(outcome ?? (running?.id === id ? { status: "running", progress: running.progress } : { status: "queued" })),
  })

  const read = (id: string) => Effect.map(readRecord(id), (record) => record && viewOf(id, record))

  const end = Effect.fnUntraced(function* (id: string, outcome: Outcome) {
    const record = yield* endRecord(id, outcome)
    open.delete(id)
    yield* PubSub.publish(changes, undefined)
    return record
  })

  const removeCheckpoint = (id: string) =>
    Effect.promise(() => rm(join(settings.checkpoints, id), { recursive: true, force: true }))

  /** It may be called again for the same job, after a restart or a failure. */
  const run = Effect.fnUntraced(
    function* (id: string) {
      const record = yield* readRecord(id)
      if (isOpen(record)) {
        const current: NonNullable<typeof running> = { id }
        const progress = (soFar: Parallel.Progress): void => {
          current.progress = soFar
          PubSub.publishUnsafe(changes, undefined)
        }
        running = current
        current.work = yield* Effect.forkChild(
          perform(record.request, settings.root, { progress, retries: 3, checkpoint: join(settings.checkpoints, id) }),
        )
        // A cancellation that came before there was work to interrupt shows in the record.
        if (!isOpen(yield* readRecord(id))) yield* Fiber.interrupt(current.work)
        const exit = yield* Fiber.await(current.work)
        if (exit._tag === "Success") yield* end(id, { status: "done", result: exit.value })
        else if (!Cause.hasInterruptsOnly(exit.cause))
          yield* end(id, { status: "failed", error: (Cause.squash(exit.cause) as Error).message })
      }
      open.delete(id)
      yield* removeCheckpoint(id)
    },
    Effect.ensuring(Effect.sync(() => (running = undefined))),
    Effect.orDie,
  )

  // The work ends with the service, ahead of the cluster, whose end would fail it. Its job then stays for the next start.
  const runInTurn = Effect.fnUntraced(function* (id: string) {
    const exit = yield* Fiber.await(yield* Effect.forkIn(turn.withPermit(run(id)), scope))
    return yield* exit._tag === "Failure" && Cause.hasInterruptsOnly(exit.cause) ? Effect.never : exit
  })

  yield* adoptBacklog((id) => Effect.flatMap(isEnqueued(id), (isThere) => (isThere ? Effect.void : accept(id))))
  yield* runJobsWith(runInTurn)

  return {
    read,

    /** The job is stored when this ends. It gives nothing if there are too many. */
    submit: Effect.fnUntraced(
      function* (request: JobRequest) {
        if (request.kind === "histogram") yield* underRoot(settings.root, request.dir)
        if (open.size >= settings.maxJobs) return null
        const id = randomUUID()
        yield* createRecord(id, request)
        yield* accept(id)
        return { id, request, status: "queued" } satisfies JobView
      },
      (submitting) => intake.withPermit(Effect.uninterruptible(submitting)),
    ),

    /** A job that is queued keeps its place, since the next waits for it, and does nothing when its turn comes. */
    cancel: Effect.fnUntraced(function* (id: string) {
      if (!(yield* read(id))) return null
      const record = yield* end(id, { status: "cancelled" })
      if (running?.id !== id) yield* removeCheckpoint(id)
      else if (running.work) yield* Fiber.interrupt(running.work)
      return record && viewOf(id, record)
    }, Effect.uninterruptible),

    /** The job as it is now, and after each change, up to its end. */
    watch: (id: string) =>
      Stream.unwrap(
        Effect.map(PubSub.subscribe(changes), (changed) =>
          Stream.concat(Stream.succeed(undefined), Stream.fromSubscription(changed)),
        ),
      ).pipe(
        Stream.mapEffect(() => read(id)),
        Stream.filter((view) => view !== null),
        Stream.changesWith((a, b) => JSON.stringify(a) === JSON.stringify(b)),
        Stream.takeUntil(hasEnded),
      ),

    /** Starts no other job, and gives the running one some time. Its checkpoint keeps what it did, if that is too little. */
    drain: Effect.ignore(Effect.timeout(turn.take(1), 1000 * settings.drain)),
  }
})

export type Jobs = Effect.Success<ReturnType<typeof makeJobs>>
