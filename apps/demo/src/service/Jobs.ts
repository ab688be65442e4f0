/** Takes jobs, and runs them one after another, each on the whole cluster. */
import { randomUUID } from "node:crypto"
import { rm } from "node:fs/promises"
import { join } from "node:path"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as PubSub from "effect/PubSub"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import { Actor, type Parallel, WorkerLost } from "tutti"
import { backlog, Job, type JobRecord, type Outcome } from "./records.ts"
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

/** A message whose worker died may or may not have been handled. */
const surely = <A, E, R>(ask: Effect.Effect<A, E, R>) =>
  Effect.retry(ask, { times: 3, while: (error) => error instanceof WorkerLost })

const jobOf = (id: string) => Actor.entity(Job, id).ask

const hasEnded = ({ status }: JobView): boolean => status !== "queued" && status !== "running"

export const makeJobs = Effect.fnUntraced(function* (settings: JobSettings) {
  const waiting = yield* Queue.unbounded<string>()
  // A watcher needs to know only that something has changed since it last looked.
  const changes = yield* PubSub.sliding<void>(1)
  let running: { readonly id: string; progress?: Parallel.Progress; work?: Fiber.Fiber<unknown, unknown> } | undefined
  let isDraining = false

  const viewOf = (id: string, { request, outcome }: JobRecord): JobView => ({
    id,
    request,
    ...(outcome ?? (running?.id === id ? { status: "running", progress: running.progress } : { status: "queued" })),
  })

  const read = (id: string) => Effect.map(surely(jobOf(id).read()), (record) => record && viewOf(id, record))

  const forget = (id: string) =>
    Effect.andThen(
      Effect.promise(() => rm(join(settings.checkpoints, id), { recursive: true, force: true })),
      surely(backlog.ask.remove(id)),
    )

  const end = (id: string, outcome: Outcome) =>
    Effect.tap(surely(jobOf(id).end(outcome)), PubSub.publish(changes, undefined))

  const run = Effect.fnUntraced(function* (id: string) {
    const record = yield* surely(jobOf(id).read())
    if (record && !record.outcome) {
      const current: NonNullable<typeof running> = { id }
      const progress = (latest: Parallel.Progress): void => {
        current.progress = latest
        PubSub.publishUnsafe(changes, undefined)
      }
      running = current
      current.work = yield* Effect.forkChild(
        perform(record.request, settings.root, { progress, retries: 3, checkpoint: join(settings.checkpoints, id) }),
      )
      // A cancellation that came before there was work to interrupt shows in the record.
      if ((yield* surely(jobOf(id).read()))?.outcome) yield* Fiber.interrupt(current.work)
      const exit = yield* Fiber.await(current.work)
      if (exit._tag === "Success") yield* end(id, { status: "done", result: exit.value })
      else if (!Cause.hasInterruptsOnly(exit.cause))
        yield* end(id, { status: "failed", error: (Cause.squash(exit.cause) as Error).message })
      running = undefined
    }
    yield* forget(id)
  })

  const runAll = Effect.gen(function* () {
    while (!isDraining) {
      const id = yield* Queue.take(waiting)
      if (!isDraining) yield* run(id)
    }
  })

  yield* Queue.offerAll(waiting, yield* surely(backlog.ask.read()))
  const runner = yield* Effect.forkScoped(runAll)

  return {
    /** Ends only if the jobs' records fail. */
    runner,
    read,

    /** The job is stored when this ends. It gives nothing if there are too many. */
    submit: Effect.fnUntraced(function* (request: JobRequest) {
      if (request.kind === "histogram") yield* underRoot(settings.root, request.dir)
      const id = randomUUID()
      if (!(yield* surely(backlog.ask.add({ id, most: settings.maxJobs })))) return null
      yield* Effect.ensuring(surely(jobOf(id).create(request)), Queue.offer(waiting, id))
      return viewOf(id, { request })
    }, Effect.uninterruptible),

    cancel: Effect.fnUntraced(function* (id: string) {
      if (!(yield* read(id))) return null
      const record = yield* end(id, { status: "cancelled" })
      if (running?.id !== id) yield* forget(id)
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
    drain: Effect.suspend(() => {
      isDraining = true
      return running ? Effect.ignore(Effect.timeout(Fiber.await(runner), 1000 * settings.drain)) : Effect.void
    }),
  }
})

export type Jobs = Effect.Success<ReturnType<typeof makeJobs>>
