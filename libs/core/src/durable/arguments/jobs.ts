/** What stands for a job. It is plain data, so it can be sent and stored. */

import { textOf } from "../../actors/definition.ts"
import { InvalidValue } from "../../base/Errors.ts"
import { type Definition, definitionOf } from "../../cluster/definitions.ts"
import type { Schemas } from "../../cluster/Work.ts"
import { STATUSES, type Status } from "../../protocol/durable.ts"

/** A call that gives `A` or fails with `E`. */
export interface Job<out A, out E = never> {
  readonly id: string
  /** The name of its task. */
  readonly task: string
  readonly _types?: () => [A, E]
}

const tasks = new WeakMap<object, Schemas>()

/** Throws for what is no named task. */
export const nameOfTask = (task: unknown): string => {
  const { kind, name } = (task ?? {}) as Partial<Definition>
  if (kind === "task" || kind === "declaration") return name!
  throw new InvalidValue({
    message: "A job outlives the program, so it needs a task that can be found by its name. Define one with Task.make.",
  })
}

export const jobOf = <A, E>(task: unknown, id: string): Job<A, E> => {
  const job = { id: textOf("A job's id", id), task: nameOfTask(task) }
  tasks.set(job, task as Schemas)
  return job
}

/** A job that was passed from another node has only its task's name. */
export const schemasOf = (job: Job<unknown, unknown>): Schemas =>
  (tasks.get(job) ?? definitionOf("task", job.task) ?? definitionOf("declaration", job.task) ?? {}) as Schemas

export const statusToList = (status: Status | undefined): Status | undefined => {
  if (status === undefined || STATUSES.includes(status)) return status
  throw new InvalidValue({ message: `\`status\` must be one of ${STATUSES.join(", ")}, not ${String(status)}.` })
}
