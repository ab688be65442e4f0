/** For libraries that must know whether code runs on behalf of one of their own tasks, as `tutti/data` must. */

import * as Effect from "effect/Effect"
import { operation } from "../../base/step.ts"
import { CurrentActivity } from "../../kernel/Activity.ts"
import { executionOf } from "./Execution.ts"

/** A grant's id begins with a digit, so no mark can be taken for one. */
const entryOf = (name: string): string => `mark ${name}`

/**
 * Marks the running task until it ends, and with it the calls, maps, spawned tasks and asks that it makes from now on.
 * Outside a task it does nothing.
 */
export const mark = (name: string): Effect.Effect<void> =>
  Effect.withFiber((fiber) => Effect.succeed(executionOf(fiber)?.mark(entryOf(name)))).pipe(operation)

/** Whether the running code, or a task that waits for it, has that `mark`. */
export const isMarked = (name: string): Effect.Effect<boolean> =>
  Effect.withFiber((fiber) => {
    const activity = fiber.getRef(CurrentActivity)
    return Effect.succeed(activity?.isEnded === false && (activity.lineage?.includes(entryOf(name)) ?? false))
  }).pipe(operation)
