/** Generators and other iterables, as streams. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import { fromPromise, report } from "../kernel/outcome.ts"
import { nodeIn, warnOn } from "../kernel/service.ts"

/** One item for each pull. Stopping early calls `return`, which runs a generator's `finally`. */
export const fromIterator = <A>(items: Iterable<A> | AsyncIterable<A>, { isBody = false } = {}): Stream.Stream<A> =>
  Stream.unwrap(
    Effect.suspend(() => {
      const iterator =
        Symbol.asyncIterator in Object(items)
          ? (items as AsyncIterable<A>)[Symbol.asyncIterator]()
          : (items as Iterable<A>)[Symbol.iterator]()
      let isPulling = false
      const pull = Effect.suspend(() => {
        isPulling = true
        return Effect.flatMap(settled(iterator.next(), isBody), (next) => {
          isPulling = false
          return next.done ? Cause.done() : Effect.succeed([next.value] as const)
        })
      })
      // An async generator returns only after its pending step, which may never end.
      const stop = Effect.withFiber(({ context }) => {
        const returning = iterator.return?.()
        if (!isPulling) return Effect.asVoid(settled(returning, isBody))
        const node = nodeIn(context)
        Promise.resolve(returning).catch((thrown) =>
          warnOn(node, `A generator threw as it was stopped, and nothing was waiting for it: ${report(thrown)}`),
        )
        return Effect.void
      })
      return Effect.as(
        Effect.addFinalizer(() => stop),
        Stream.fromPull(Effect.succeed(pull)),
      )
    }),
  )

/** A task's body has errors and awaited operations treated as in any async body. Another iterator is plain async code. */
const settled = <A>(result: A | PromiseLike<A>, isBody: boolean): Effect.Effect<A> => {
  if (!Predicate.isPromiseLike(result)) return Effect.succeed(result as A)
  return isBody ? (fromPromise(result) as Effect.Effect<A>) : Effect.promise(() => result as PromiseLike<A>)
}

export const isIterable = (value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> =>
  Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value)
