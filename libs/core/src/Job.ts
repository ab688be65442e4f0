/** Calls of named tasks that outlive the program. Each is a durable message, which the controller hands to a worker. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { ClusterError, StoreFailed } from "./base/Errors.ts"
import { CONTROLLER } from "./base/ids.ts"
import { type Job, jobOf, nameOfTask, statusToList } from "./durable/arguments/jobs.ts"
import { DURABLE_OPTIONS, type DurableOptions } from "./durable/arguments/options.ts"
import { withDurable } from "./durable/Durable.ts"
import { request } from "./kernel/requests.ts"
import { type Cluster, type Op, repeatable } from "./kernel/service.ts"
import { warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { CALL_OPTIONS } from "./optionNames.ts"
import { LIST_JOBS, type Status } from "./protocol/durable.ts"
import type { CallOptions, Task } from "./Task.ts"

export type { Job, Status }

/**
 * Stores a call, and returns once it will run whatever becomes of this program. A repeat with the same `id` gives the
 * same job. The task may run more than once, and one result is kept, for as long as `remember` says.
 *
 * @example
 * const job = yield* Job.enqueue(render, { page: 7 }, { id: "page-7" })
 */
export const enqueue = <I, A, E>(
  task: Task<I, A, E>,
  input: NoInfer<I>,
  options?: DurableOptions & CallOptions,
): Op<Job<A, E>, StoreFailed> => {
  warnOfUnknownOptions("Job.enqueue", options, { ...DURABLE_OPTIONS, ...CALL_OPTIONS })
  return withDurable((code, node, fiber) => code.enqueueJob(node, fiber, task, input, options ?? {}))
}

/** The job of that task with that id, which this program or another may have enqueued. Nothing is looked up yet. */
export const find = <A, E>(task: Task<never, A, E>, id: string): Job<A, E> => jobOf(task, id)

/** Waits for the job's end. It fails with `RefReleased` for a job that was cancelled, has expired or never was. */
export const result = <A, E>(job: Job<A, E>): Op<A, E | StoreFailed> =>
  withDurable((code, node, fiber) => code.resultOfJob(node, fiber, job)) as Op<A, E | StoreFailed>

/** How far the job is, or `undefined` for one that has expired or never was. */
export const status = (job: Job<unknown, unknown>): Op<Status | undefined, StoreFailed> =>
  withDurable((code, node) => code.statusOfJob(node, job))

/** Withdraws a job, or interrupts it if it is running. False if it had ended. */
export const cancel = (job: Job<unknown, unknown>): Op<boolean, StoreFailed> =>
  withDurable((code, node, fiber) => code.cancelJob(node, fiber, job))

/** The jobs of a task that the store has, in any order. */
export const list = <A, E>(
  task: Task<never, A, E>,
  options?: { readonly status?: Status | undefined },
): Stream.Stream<Job<A, E>, StoreFailed | ClusterError, Cluster> => {
  warnOfUnknownOptions("Job.list", options, { status: true })
  const ids = repeatable((node) =>
    request(node, CONTROLLER, LIST_JOBS, { task: nameOfTask(task), status: statusToList(options?.status) }),
  )
  return Stream.unwrap(Effect.map(ids, (all) => Stream.fromIterable(all.map((id) => find(task, id)))))
}
