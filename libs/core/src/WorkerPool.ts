/** Strict placement: no more calls at a time on a worker than it has slots. */

import * as Effect from "effect/Effect"
import { wholeNumber } from "./base/arguments.ts"
import { InvalidValue, NoWorkers } from "./base/Errors.ts"
import type { WorkerId } from "./base/ids.ts"
import { operation } from "./base/step.ts"
import { ANYTHING, available } from "./cluster/available.ts"
import { Members } from "./cluster/Members.ts"
import { Pool, type WorkerPool } from "./cluster/Target.ts"
import { waitFor } from "./kernel/requests.ts"
import { attempt, type Owned, withNode } from "./kernel/service.ts"
import { warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { Dispatcher } from "./tasks/caller/Dispatcher.ts"

export type { WorkerPool }

/**
 * Makes a pool of those workers (default: all), with `slots` on each (default: 1). A call `on` the pool waits for a
 * free slot, and holds it until the work has ended, even after an interruption. A lost worker's slots go with it.
 *
 * @example
 * const gpus = yield* WorkerPool.make([2, 3])
 * yield* Parallel.map(images, classify, { on: gpus })
 */
export const make = Effect.fnUntraced(function* (
  workers?: ReadonlyArray<WorkerId>,
  options?: { readonly slots?: number },
) {
  warnOfUnknownOptions("WorkerPool.make", options, { slots: true })
  const node = yield* withNode(Effect.succeed)
  const slots = yield* attempt(() => wholeNumber("`slots`", options?.slots ?? 1, 1))
  if (workers && !Array.isArray(workers as unknown)) {
    const message = `A pool takes a list of workers' ids, such as [2, 3], and then its options. Give \`undefined\` for all workers.`
    return yield* new InvalidValue({ message })
  }
  const ids = workers ?? (yield* available(node, "a pool", ANYTHING))
  yield* waitFor<boolean>((answer) => node.get(Members).until(() => true, answer.reply))
  const stranger = ids.find((id) => !node.get(Members).taker(id))
  if (ids.length === 0 || stranger !== undefined) {
    const problem =
      stranger === undefined ? "A pool needs at least one worker" : `There is no worker ${stranger} to put in a pool`
    return yield* new NoWorkers({ message: `${problem}. Cluster.workers lists those that there are.` })
  }
  const pool = yield* Effect.acquireRelease(Effect.succeed(new Pool(ids, slots)), (pool) =>
    Effect.sync(() => {
      pool.isReleased = true
      node.get(Dispatcher).pools.delete(pool)
      pool.free.clear()
      node.get(Dispatcher).review()
    }),
  )
  node.get(Dispatcher).pools.add(pool)
  return pool as unknown as WorkerPool
}, operation) as (workers?: ReadonlyArray<WorkerId>, options?: { readonly slots?: number }) => Owned<WorkerPool>
