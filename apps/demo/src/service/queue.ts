/** The service's queue is a chain of Tutti's jobs, each of which waits for the one before it. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type Cluster, Job, Task } from "tutti"

/** The program's own node. A job's map is driven from there, since the checkpoints and the clients are there. */
const PROGRAM = 1

/** Only a failure of the records makes a job throw, and no accepted job is given up for that. */
const UNTIL_IT_WORKS = { times: Number.MAX_SAFE_INTEGER }

type Runner = (id: string) => Effect.Effect<void, never, Cluster.Cluster>

/** Tutti takes up stored jobs as soon as the cluster starts, which is before the service is ready for them. */
const runner = Deferred.makeUnsafe<Runner>()

export const runJobsWith = (run: Runner) => Deferred.succeed(runner, run)

interface Order {
  readonly id: string
  readonly after: ReadonlyArray<string>
}

const inTurn: Task.Task<Order, void, never> = Task.make(
  "serve.job",
  Effect.fnUntraced(function* ({ id, after }: Order) {
    const run = yield* Deferred.await(runner)
    for (const earlier of after) yield* Effect.ignore(Job.result(Job.find(inTurn, earlier)))
    yield* run(id)
  }),
)

/** Once this has ended, the job will run, whatever becomes of the program. */
export const enqueue = (order: Order) =>
  Job.enqueue(inTurn, order, { id: order.id, on: PROGRAM, retry: UNTIL_IT_WORKS })

export const isEnqueued = (id: string) => Effect.map(Job.status(Job.find(inTurn, id)), (status) => status !== undefined)

/** The ids of the jobs that have not ended. One that starts while they are listed may come twice. */
export const unfinished = Stream.concat(
  Job.list(inTurn, { status: "waiting" }),
  Job.list(inTurn, { status: "running" }),
).pipe(
  Stream.map(({ id }) => id),
  Stream.runCollect,
)
