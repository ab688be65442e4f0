/**
 * `Effect.withFiber`, `suspend` and `sync`, for the paths that run once for each call or item. Effect's own share one
 * constructor among all its primitives, which the engine cannot specialise: these save a fifth of the cost of a call.
 */

import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type * as Fiber from "effect/Fiber"
import { identity } from "effect/Function"
import { refuseAwait } from "./awaiting.ts"

export type AnyFiber = Fiber.Fiber<unknown, unknown>

type AnyEffect = Effect.Effect<unknown, unknown, unknown>

class Step<S, T> {
  readonly run: (subject: S, argument: T, fiber: AnyFiber) => AnyEffect
  readonly subject: S
  readonly argument: T

  constructor(run: Step<S, T>["run"], subject: S, argument: T) {
    this.run = run
    this.subject = subject
    this.argument = argument
  }

  // oxlint-disable-next-line unicorn/no-thenable
  then(resolve: (effect: unknown) => void, reject: (error: Error) => void): void {
    refuseAwait(this as unknown as AnyEffect, resolve, reject)
  }
}

Object.setPrototypeOf(
  Step.prototype,
  Effectable.Prototype<AnyEffect & Step<unknown, unknown>>({
    label: "tutti/Step",
    evaluate(fiber) {
      return this.run(this.subject, this.argument, fiber)
    },
  }),
)

/** The effect that `run` gives when its turn comes. With a function that stands at the top level, it needs no closure. */
export const step = <S, T, A, E, R>(
  run: (subject: S, argument: T, fiber: AnyFiber) => Effect.Effect<A, E, R>,
  subject: S,
  argument: T,
): Effect.Effect<A, E, R> => new Step(run, subject, argument) as unknown as Effect.Effect<A, E, R>

const evaluate = <A, E, R>(make: (fiber: AnyFiber) => Effect.Effect<A, E, R>, _: undefined, fiber: AnyFiber) =>
  make(fiber)

/** `Effect.withFiber`, for what users get: unlike Effect's own effects, a step is never awaited in silence. */
export const deferred = <A, E, R>(make: (fiber: AnyFiber) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  step(evaluate<A, E, R>, make, undefined)

/** The same effect, for a library to give its users: like each of Tutti's operations, it is never awaited in silence. */
export const operation = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  step(identity, effect, undefined)

const cancel = (work: { cancel(): void }): Effect.Effect<void> => {
  work.cancel()
  return Effect.void
}

/** What `Effect.callback` is to run on an interruption. */
export const cancelling = (work: { cancel(): void }): Effect.Effect<void> => step(cancel, work, undefined)
