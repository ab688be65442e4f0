/** A task's items, sent as the consumer makes room: the worker's side and the caller's. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Code } from "../code/Code.ts"
import { decodeWith, encodeWith } from "../code/schemas.ts"
import type { Body } from "../code/Work.ts"
import { Deque } from "../collections/Deque.ts"
import type { Order } from "../dispatch/Call.ts"
import { type ClusterError, InvalidValue } from "../Errors.ts"
import type { Node } from "../node/Node.ts"
import { attempt, Cluster, failWith, warnOn } from "../node/service.ts"
import { seal, unseal } from "../wire/codec.ts"
import { type Sealed, sizeOf } from "../wire/Parcel.ts"
import { type Origin, unsealInput } from "./call.ts"
import { report, toEffect } from "./outcome.ts"
import { routine } from "./routine.ts"

/** How far a producer may run ahead of its consumer: in items, of which a large one counts as several. */
export const WINDOW_ITEMS = 64

const BYTES_PER_ITEM = 64 * 1024

const weightOf = (item: Sealed): number => 1 + Math.floor(sizeOf(item) / BYTES_PER_ITEM)

/** One item for each pull. Stopping early calls `return`, which runs a generator's `finally`. */
export const fromIterator = <A>(items: Iterable<A> | AsyncIterable<A>): Stream.Stream<A> =>
  Stream.unwrap(
    Effect.suspend(() => {
      const iterator =
        Symbol.asyncIterator in Object(items)
          ? (items as AsyncIterable<A>)[Symbol.asyncIterator]()
          : (items as Iterable<A>)[Symbol.iterator]()
      let isPulling = false
      const pull = Effect.suspend(() => {
        isPulling = true
        return Effect.flatMap(settled(iterator.next()), (next) => {
          isPulling = false
          return next.done ? Cause.done() : Effect.succeed([next.value] as const)
        })
      })
      // An async generator returns only after its pending step, which may never end.
      const stop = Effect.withFiber(({ context }) => {
        const returning = iterator.return?.()
        if (!isPulling) return Effect.asVoid(settled(returning))
        const node = Context.getOrUndefined(context, Cluster) as Node | undefined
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

const settled = <A>(result: A | PromiseLike<A>): Effect.Effect<A> =>
  Predicate.isPromiseLike(result) ? Effect.promise(() => result as PromiseLike<A>) : Effect.succeed(result as A)

export const isIterable = (value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> =>
  Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value)

const toStream = (body: Body, items: unknown): Stream.Stream<unknown, unknown, unknown> => {
  if (Stream.isStream(items)) return items
  if (isIterable(items)) return fromIterator(items)
  const message = `"${body.name}" was run with Task.stream, but is no generator and returned no Stream or iterable. Use Task.call.`
  return Stream.fail(new InvalidValue({ message }))
}

export const produce = routine("stream", (execution, input, _detail, bodies) => {
  const body = bodies[0]!
  const { node, request } = execution
  let credit = WINDOW_ITEMS
  let wake: (() => void) | undefined
  request.onCredit = (amount) => {
    credit += amount
    if (credit > 0) wake?.()
  }
  const room = Effect.callback<void>((resume) => {
    wake = () => resume(Effect.void)
  })
  const send = (item: unknown) =>
    Effect.flatMap(
      attempt(() => {
        const sealed = seal(encodeWith(body.item, item, "item", body.name), "item", node.limits)
        credit -= weightOf(sealed)
        request.item(sealed)
        request.link.hurry()
      }),
      () => (execution.stopped() ? Effect.never : credit > 0 ? Effect.void : room),
    )
  const value = unsealInput(execution, body, input)
  const all = Effect.flatMap(
    Effect.suspend(() => toEffect(body.run(value, execution))),
    (items) => (body.provide ?? identity)(Stream.runForEach(toStream(body, items), send)),
  )
  execution.await(body, all, { reply: () => execution.reply(undefined), fail: (error) => execution.fail(error) })
})

type Pull<A> = Effect.Effect<readonly [A], ClusterError | Cause.Done>

/** Starts the producer, and stops it when the scope closes. */
export const consume = <A>(
  node: Node,
  code: Code,
  order: Order,
  origin: Origin,
): Effect.Effect<Pull<A>, never, Scope.Scope> => {
  const items = new Deque<Sealed>()
  let end: Effect.Effect<never, ClusterError | Cause.Done> | undefined
  let wake: (() => void) | undefined
  let owed = 0
  let unheard: Error | undefined
  const arrived = Effect.callback<void>((resume) => {
    wake = () => resume(Effect.void)
  })
  const start = Effect.sync(() =>
    node.dispatcher.submit(order, {
      item(item) {
        items.push(item as Sealed)
        wake?.()
      },
      reply() {
        end = Cause.done()
        wake?.()
      },
      fail(error) {
        const explained = origin.explain(code, error)
        unheard = explained
        end = Effect.suspend(() => {
          unheard = undefined
          return Effect.fail(explained)
        })
        wake?.()
      },
    }),
  )
  return Effect.map(
    Effect.acquireRelease(start, (call) =>
      Effect.sync(() => {
        call.cancel()
        if (unheard)
          node.warn(`"${code.name}" failed, and its consumer stopped before it came to that: ${report(unheard)}`)
      }),
    ),
    (call) => {
      const pull: Pull<A> = Effect.suspend(() => {
        if (items.size === 0) return end ?? Effect.andThen(arrived, pull)
        const item = items.shift()
        owed += weightOf(item)
        if (owed >= WINDOW_ITEMS / 2) {
          call.credit(owed)
          owed = 0
        }
        try {
          return Effect.succeed([decodeWith(code.schemas.item, unseal(item), "item", code.name) as A] as const)
        } catch (invalid) {
          return failWith(invalid)
        }
      })
      return pull
    },
  )
}
