/** The result of a task that may not have ended yet, or a value that many tasks read. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Pipeable } from "effect/Pipeable"
import type { Cancel } from "./base/Cancel.ts"
import { dual } from "./base/dual.ts"
import type { WorkerId } from "./base/ids.ts"
import { serialize } from "./codec/codec.ts"
import { FutureHandle } from "./futures/caller/FutureHandle.ts"
import { valuesHere } from "./futures/caller/valuesHere.ts"
import { UNHEARD_MILLIS } from "./futures/owner/FutureCell.ts"
import { withHandle } from "./kernel/Handle.ts"
import { report } from "./kernel/outcome.ts"
import { knows, request } from "./kernel/requests.ts"
import { type Op, type Owned, withNode } from "./kernel/service.ts"
import { Delegator } from "./kernel/Waits.ts"
import { FUTURE_COMPLETE, FUTURE_INTERRUPT, FUTURE_LOCATION, FUTURE_POLL, FUTURE_RELEASE } from "./protocol/futures.ts"
import { RELEASE } from "./protocol/node.ts"

/** A handle that can be passed, at any depth, in an input, a result or a message. */
export interface Future<out A, out E = never> extends Pipeable {
  /** `Future.get`, for plain async code. */
  get(): Promise<A>
  readonly _types?: () => [A, E]
}

const withFuture = <A, E>(future: unknown, use: (future: FutureHandle) => Effect.Effect<unknown, unknown>): Op<A, E> =>
  withHandle(FutureHandle, "future", future, use) as Op<A, E>

/**
 * A value that many tasks read. It travels to each worker once, while that has room, and the readers of one process may
 * share it, so none may change it.
 *
 * @example
 * const model = yield* Future.of(weights)
 * yield* Parallel.map(rows.map((row) => ({ row, model })), async ({ row, model }) => (await model.get())[row])
 */
export const of = <A>(value: A): Owned<Future<A>> =>
  withNode((node) => {
    const serialized = serialize(value, "value", node.limits)
    return FutureHandle.make(node, (cell) => cell.end(["value", serialized])) as Owned<Future<A>>
  })

/** An empty future, to be completed once, from anywhere. */
export const make = <A>(): Owned<Future<A>> => withNode((node) => FutureHandle.make(node, () => {}) as Owned<Future<A>>)

/** Gives a future from `make` its value. False if it has ended already, or is a task's. */
export const complete: {
  /** A lone future is taken for the one to complete. To make it the value, give both arguments. */
  (value: Future<unknown, unknown>): void
  <A>(value: A): (future: Future<A>) => Op<boolean>
  <A>(future: Future<A>, value: A): Op<boolean>
} = dual(
  { arity: 2, isHandle: (first) => first instanceof FutureHandle },
  <A>(future: Future<A>, value: A): Op<boolean> =>
    withFuture(future, ({ node, owner, id }) =>
      request(node, owner, FUTURE_COMPLETE, [id, serialize(value, "value", node.limits)]),
    ),
)

/** Waits for the value. It fails as the task did, and is interrupted if the future was. */
export const get = <A, E>(future: Future<A, E>): Op<A, E> => withFuture(future, (handle) => handle.value)

/** Like `get`, but the value stays where it is. */
export const wait = <A, E>(future: Future<A, E>): Op<void, E> =>
  withFuture(future, (handle) => Effect.asVoid(handle.success))

/** Whether it has ended, in any way. */
export const isReady = (future: Future<unknown, unknown>): Op<boolean> =>
  withFuture(future, ({ node, owner, id }) => request(node, owner, FUTURE_POLL, id))

/** Stops the task, without waiting for it. A future that has ended stays as it is. */
export const interrupt = (future: Future<unknown, unknown>): Op<void> =>
  withFuture(future, ({ node, owner, id }) => request(node, owner, FUTURE_INTERRUPT, id))

/**
 * Frees the value before its scope closes, once the calls that its owner has made with it have ended. Any later use is
 * `RefReleased`, unless it was spawned with `recompute`: it is then computed again when it is needed.
 */
export const release = (future: Future<unknown, unknown>): Op<void> =>
  withFuture(future, (handle) => {
    const { node, owner, id, ownership } = handle
    const freed = Effect.flatMap(knows(node, owner, FUTURE_RELEASE), (isNew) =>
      isNew ? request(node, owner, FUTURE_RELEASE, id) : request(node, owner, RELEASE, id),
    )
    return Effect.flatMap(freed, () => (ownership && !handle.cellOn(node) ? ownership.release : Effect.void))
  })

/** The nodes that hold the value now, in memory or on disk, by id. There are none before it is ready, or once it is lost. */
export const location = (future: Future<unknown, unknown>): Op<ReadonlyArray<WorkerId>> =>
  withFuture(future, ({ node, owner, id }) =>
    Effect.andThen(knows(node, owner, FUTURE_LOCATION), request(node, owner, FUTURE_LOCATION, id)),
  )

/**
 * Waits for all, even after one has failed. The `Cause` holds every failure. As the rest may be waiting for the task
 * that failed, the first failure is also a warning if they take more than a moment.
 */
export const all = <A, E>(futures: Iterable<Future<A, E>>): Op<Array<A>, E> =>
  withNode((node, fiber) => {
    const listed = Array.from(futures)
    return Effect.flatMap(valuesHere(node, fiber, listed), (values) =>
      values.size === listed.length
        ? Effect.succeed(listed.map((_, at) => values.get(at) as A))
        : allOf(listed.map((future, at) => (values.has(at) ? Effect.succeed(values.get(at) as A) : get(future)))),
    )
  })

const allOf = <A, E>(values: ReadonlyArray<Op<A, E>>): Op<Array<A>, E> =>
  withNode((node, fiber) => {
    const untold: Array<unknown> = []
    let stopTimer: Cancel | undefined
    const warnOfFirst = () =>
      node.warn(
        `Future.all has a failure, and still waits for the rest. If they wait on a channel for the task that failed, tie it to that task with Channel.bind. The failure: ${report(untold.shift())}`,
      )
    const hold = (error: unknown): void => {
      untold.push(error)
      stopTimer ??= node.after(UNHEARD_MILLIS, warnOfFirst)
    }
    const exitOf = (value: Op<A, E>) => Effect.exit(Effect.tapError(value, (error) => Effect.sync(() => hold(error))))
    const warn = (error: unknown) =>
      node.warn(`Future.all was interrupted while it waited for the rest, and had this failure: ${report(error)}`)
    const ended = Effect.forEach(values, exitOf, { concurrency: "unbounded" }).pipe(
      Effect.provideService(Delegator, fiber),
      Effect.onInterrupt(() => Effect.sync(() => untold.forEach(warn))),
      Effect.ensuring(Effect.sync(() => stopTimer?.())),
    )
    return Effect.flatMap(ended, (exits) => {
      const reasons = exits.flatMap((exit) => (Exit.isFailure(exit) ? exit.cause.reasons : []))
      if (reasons.length > 0) return Effect.failCause(Cause.fromReasons(reasons))
      return Effect.succeed(exits.filter(Exit.isSuccess).map(({ value }) => value))
    })
  })
