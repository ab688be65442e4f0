/** Strict placement: no more calls at a time on a worker than it has slots. */

import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { wholeNumber } from "./base/arguments.ts"
import { InvalidValue, NoWorkers } from "./base/Errors.ts"
import type { WorkerId } from "./base/ids.ts"
import { operation } from "./base/step.ts"
import { ANYTHING, available } from "./cluster/available.ts"
import { Members } from "./cluster/Members.ts"
import { Pool, type WorkerPool } from "./cluster/Target.ts"
import type { Node } from "./kernel/Node.ts"
import { waitFor } from "./kernel/requests.ts"
import { attempt, type Owned, withNode } from "./kernel/service.ts"
import { warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { TARGET_OPTIONS } from "./optionNames.ts"
import type { Member } from "./protocol/membership.ts"
import { Dispatcher } from "./tasks/caller/Dispatcher.ts"

export type { WorkerPool }

/** Those workers, which must all be there. */
const poolOf = Effect.fnUntraced(function* (node: Node, workers: ReadonlyArray<WorkerId> | undefined, slots: number) {
  const ids = workers ?? (yield* available(node, "a pool", ANYTHING))
  const stranger = ids.find((id) => !node.get(Members).taker(id))
  if (ids.length > 0 && stranger === undefined) return new Pool(ids, slots)
  const problem =
    stranger === undefined ? "A pool needs at least one worker" : `There is no worker ${stranger} to put in a pool`
  return yield* new NoWorkers({ message: `${problem}. Cluster.workers lists those that there are.` })
})

/** Whichever workers have the label, until the scope closes. */
const poolFollowing = (node: Node, label: string, slots: number): Effect.Effect<Pool, never, Scope.Scope> => {
  const members = node.get(Members)
  const pool = new Pool([], slots, label)
  const add = ({ id, labels }: Member): void => void (labels.includes(label) && pool.free.set(id, slots))
  const follow = Effect.sync(() => {
    for (const member of members.takers()) add(member)
    return members.listen((change) => {
      if (change.type === "left") pool.free.delete(change.worker.id)
      if (change.type !== "joined") return
      add(change.worker)
      node.get(Dispatcher).review()
    })
  })
  return Effect.as(Effect.acquireRelease(follow, Effect.sync), pool)
}

/** The ids of a pool's workers, or their label. */
export type Workers = ReadonlyArray<WorkerId> | { readonly label: string }

/**
 * Makes a pool of those workers (default: all), with `slots` on each (default: 1). A call `on` the pool waits for a
 * free slot, and holds it until the work has ended, even after an interruption. A lost worker's slots go with it. A
 * pool that is made from a label also has the workers that join with that label later, such as replacements.
 *
 * @example
 * const large = yield* WorkerPool.make({ label: "large" }, { slots: 2 })
 * yield* Parallel.map(images, classify, { on: large })
 */
export const make = Effect.fnUntraced(function* (workers?: Workers, options?: { readonly slots?: number }) {
  warnOfUnknownOptions("WorkerPool.make", options, { slots: true })
  const node = yield* withNode(Effect.succeed)
  const slots = yield* attempt(() => wholeNumber("`slots`", options?.slots ?? 1, 1))
  const label = (workers as { readonly label?: unknown } | undefined)?.label
  if (workers && typeof label !== "string" && !Array.isArray(workers)) {
    const message = `A pool takes a list of workers' ids, such as [2, 3], or { label }, and then its options. Give \`undefined\` for all workers.`
    return yield* new InvalidValue({ message })
  }
  if (typeof label === "string") warnOfUnknownOptions("WorkerPool.make", workers, TARGET_OPTIONS)
  yield* waitFor<boolean>((answer) => node.get(Members).until(() => true, answer.reply))
  const made = yield* typeof label === "string"
    ? poolFollowing(node, label, slots)
    : poolOf(node, workers as ReadonlyArray<WorkerId> | undefined, slots)
  const pool = yield* Effect.acquireRelease(Effect.succeed(made), (pool) =>
    Effect.sync(() => {
      pool.isReleased = true
      node.get(Dispatcher).pools.delete(pool)
      pool.free.clear()
      node.get(Dispatcher).review()
    }),
  )
  node.get(Dispatcher).pools.add(pool)
  return pool as unknown as WorkerPool
}, operation) as (workers?: Workers, options?: { readonly slots?: number }) => Owned<WorkerPool>
