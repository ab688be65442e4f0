/** A job is one durable message to an entity of its own, whose handler makes the call (worker/JobCalls.ts). */

import * as Effect from "effect/Effect"
import type { ActorHandle } from "../../actors/caller/ActorHandle.ts"
import { quoted } from "../../actors/definition.ts"
import { finiteNumber, millisOf, wholeNumber } from "../../base/arguments.ts"
import { InvalidValue, RefReleased, type StoreFailed } from "../../base/Errors.ts"
import { CONTROLLER } from "../../base/ids.ts"
import { amountsOf, demandOf } from "../../base/Resources.ts"
import type { AnyFiber } from "../../base/step.ts"
import { isJavaScript } from "../../cluster/canRun.ts"
import { labelOf } from "../../cluster/placement.ts"
import { Pool } from "../../cluster/Target.ts"
import type { TaskDefinition } from "../../cluster/Work.ts"
import { encodeWith } from "../../codec/schemas.ts"
import type { Node } from "../../kernel/Node.ts"
import { request } from "../../kernel/requests.ts"
import type { Op } from "../../kernel/service.ts"
import { JOBS, type Outcome, type Status } from "../../protocol/durable.ts"
import { CHECK_DEMAND } from "../../protocol/resources.ts"
import type { CallOptions } from "../../tasks/caller/calling.ts"
import { type Job, jobOf, schemasOf } from "../arguments/jobs.ts"
import type { DurableOptions } from "../arguments/options.ts"
import { entityHandle, pause, post } from "../post/post.ts"
import { patienceAfter } from "../stored/patience.ts"
import { uniqueName } from "../stored/uniqueName.ts"
import { JOB_MESSAGE, type JobOrder, keyOfJob } from "../worker/JobCalls.ts"
import { checkOptions } from "./compose.ts"
import { cancel, resultOf, sendEncoded } from "./send.ts"

type AnyJob = Job<unknown, unknown>

/** A commit may have returned a job that it has yet to deliver, so its result is asked for again, for about 1.5 s. */
const LOOKS_FOR_A_JOB = 6

const entityOf = (job: AnyJob): ActorHandle => {
  if (typeof job?.id === "string" && typeof job.task === "string") return entityHandle(JOBS, keyOfJob(job))
  const got = Effect.isEffect(job) ? "an effect. Is a `yield*` missing?" : `${String(job)}.`
  throw new InvalidValue({ message: `Expected a job from Job.enqueue or Job.find, and got ${got}` })
}

/** The options of a call, as far as they mean the same in a later run. */
const lastingOptions = (task: string, options: CallOptions): JobOrder["options"] => {
  const { on = "any", retries, resources, priority, killAfter, transfer } = options
  const label = on instanceof Pool ? undefined : (on as { readonly label?: unknown } | null)?.label
  if (on !== "any" && on !== CONTROLLER && typeof label !== "string") {
    const message = 'A job outlives workers and pools, so its `on` must be "any", { label }, or 1 for the program.'
    throw new InvalidValue({ message })
  }
  if (transfer) throw new InvalidValue({ message: "A job's input is stored, so it takes no `transfer`." })
  demandOf(task, resources)
  return {
    ...(on === CONTROLLER && { on }),
    ...(typeof label === "string" && { on: { label } }),
    ...(retries !== undefined && { retries: wholeNumber("`retries`", retries, 0) }),
    ...(resources !== undefined && { resources: amountsOf(resources) }),
    ...(priority !== undefined && { priority: finiteNumber("`priority`", priority) }),
    ...(killAfter !== undefined && { killAfter: millisOf("`killAfter`", killAfter) }),
  }
}

/** Refuses a job that is due now and needs more than any host has. By its time, a later one may find other hosts. */
const checkDemand = (node: Node, task: TaskDefinition, options: DurableOptions & CallOptions): Op<void> => {
  const { on = "any", resources, delay, at, cron } = options
  const { name } = task
  const demand = demandOf(name, task.resources, resources)
  if (!demand || on === CONTROLLER || (delay ?? at ?? cron) !== undefined) return Effect.void
  const need = { name, demand, label: labelOf(on), isJavaScript: isJavaScript(name) }
  // A cluster that is out of reach has refused nothing, and the job may wait for its return.
  return Effect.catch(request(node, CONTROLLER, CHECK_DEMAND, need), (error) =>
    error._tag === "NoWorkers" ? Effect.fail(error) : Effect.void,
  )
}

export const enqueueJob = <A, E>(
  node: Node,
  fiber: AnyFiber,
  task: unknown,
  input: unknown,
  options: DurableOptions & CallOptions,
): Op<Job<A, E>, StoreFailed> => {
  checkOptions(options)
  const job = jobOf<A, E>(task, options.id ?? uniqueName())
  const value: JobOrder = {
    input: encodeWith(schemasOf(job).input, input, "input", job.task),
    options: lastingOptions(job.task, options),
  }
  const contents = { handler: JOB_MESSAGE, isTell: true, value }
  const sent = sendEncoded(node, fiber, entityOf(job), contents, { ...options, id: JOB_MESSAGE })
  return Effect.as(Effect.andThen(checkDemand(node, task as TaskDefinition, options), sent), job)
}

export const resultOfJob = (node: Node, fiber: AnyFiber, job: AnyJob, looks = 1): Op<unknown, StoreFailed> =>
  Effect.flatMap(post(node, entityOf(job), { type: "result", id: JOB_MESSAGE }), (answer) => {
    const outcome = answer as Outcome | undefined
    if (outcome && !outcome.isCancelled) return resultOf({ name: job.task, schemas: schemasOf(job) }, outcome, fiber)
    if (!outcome && looks < LOOKS_FOR_A_JOB) {
      return Effect.andThen(pause(node, patienceAfter(looks)), resultOfJob(node, fiber, job, looks + 1))
    }
    const why = outcome ? "was cancelled" : "was never enqueued, or has been kept for as long as its `remember` said"
    return Effect.fail(new RefReleased({ message: `The job ${quoted(job.id)} of "${job.task}" ${why}.` }))
  })

export const statusOfJob = (node: Node, job: AnyJob): Op<Status | undefined, StoreFailed> =>
  post(node, entityOf(job), { type: "status", id: JOB_MESSAGE }) as Op<Status | undefined, StoreFailed>

export const cancelJob = (node: Node, fiber: AnyFiber, job: AnyJob): Op<boolean, StoreFailed> =>
  cancel(node, fiber, entityOf(job), JOB_MESSAGE)
