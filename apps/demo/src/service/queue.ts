/** The order of the service's jobs, on which all its copies agree. The first in line is a `Job` of Tutti's. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { Actor, type Cluster, Job, Task } from "tutti"
import { surely } from "./records.ts"

/** The node of the program, or of one of its copies. A job's map is driven from there, since the checkpoints are there. */
const PROGRAM = 1

/** Only a failure of the records makes a job throw, and no accepted job is given up for that. */
const UNTIL_IT_WORKS = { times: Number.MAX_SAFE_INTEGER }

type Runner = (id: string) => Effect.Effect<void, never, Cluster.Cluster>

/** Tutti takes up stored jobs as soon as the cluster starts, which is before the service is ready for them. */
const runner = Deferred.makeUnsafe<Runner>()

const runJob = Task.make("serve.job", ({ id }: { id: string }) =>
  Effect.flatMap(Deferred.await(runner), (run) => run(id)),
)

/** Once this has ended, the job will run, whatever becomes of the program. A repeat changes nothing. */
const start = (id: string | undefined) =>
  id === undefined
    ? Effect.void
    : Effect.asVoid(Job.enqueue(runJob, { id }, { id, on: PROGRAM, retry: UNTIL_IT_WORKS }))

/** Holds the ids of the jobs that have not ended, oldest first. */
const Backlog = Actor.make("backlog", (_: string) =>
  Effect.map(Actor.state<ReadonlyArray<string>>([]), (ids) => {
    /** The new line and the start of its first job are one commit. */
    const change = (next: ReadonlyArray<string>) =>
      Actor.atomically(Effect.andThen(next[0] === ids.get()[0] ? Effect.void : start(next[0]), ids.set(next)))
    return {
      size: () => ids.get().length,
      /** False if that many are there already. */
      add: ({ id, most }: { id: string; most: number }) => {
        const all = ids.get()
        return all.includes(id) || all.length >= most
          ? Effect.succeed(all.includes(id))
          : Effect.as(change([...all, id]), true)
      },
      remove: (id: string) => change(ids.get().filter((other) => other !== id)),
      /** The first release stored the line, and no `Job`. */
      resume: () => start(ids.get()[0]),
    }
  }),
)

const backlog = Actor.entity(Backlog, "all").ask

export const runJobsWith = (run: Runner) => Effect.andThen(Deferred.succeed(runner, run), surely(backlog.resume()))

export const queueLength = surely(backlog.size())

export const enqueue = (id: string, most: number) => surely(backlog.add({ id, most }))

export const dequeue = (id: string) => surely(backlog.remove(id))
