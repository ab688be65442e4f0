/** What a body returned or threw, on its way to the caller. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Formatter from "effect/Formatter"
import * as Predicate from "effect/Predicate"
import { type AnyCodec, decodeWith, encodeWith } from "../code/schemas.ts"
import { outerVariable } from "../code/source.ts"
import type { Body, Schemas } from "../code/Work.ts"
import { type ClusterError, InvalidValue, NoWorkers, RefReleased, TaskCrashed } from "../Errors.ts"
import { Handle } from "../handles/Handle.ts"
import type { Limits } from "../node/Limits.ts"
import { isSendable, seal, unseal } from "../wire/codec.ts"
import { Parcel, type Sealed } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"
import { isTuttiError, reviveError } from "../wire/reviveError.ts"

export type Unfinished = PromiseLike<unknown> | Effect.Effect<unknown, unknown, unknown>

/** Whether a body's result has yet to be awaited or run. */
export const isUnfinished = (result: unknown): result is Unfinished =>
  ((typeof result === "object" && result !== null) || typeof result === "function") &&
  (typeof (result as PromiseLike<unknown>).then === "function" || Effect.isEffect(result))

/** The errors with which effects have failed that async code ran through `run`. */
const failures = new WeakSet<object>()

/** Runs an effect for async code, in a way that lets `causeOf` know its error. */
export const runForAsync = <A>(effect: unknown, run: (effect: Effect.Effect<A, unknown>) => Promise<A>): Promise<A> => {
  if (!Effect.isEffect(effect))
    return Promise.reject(new InvalidValue({ message: `\`run\` takes an effect, and got ${describe(effect)}.` }))
  const remember = (error: unknown) => Effect.sync(() => Predicate.isObjectKeyword(error) && failures.add(error))
  return run(Effect.tapError(effect as Effect.Effect<A, unknown>, remember))
}

/**
 * An error that a body lets through from `run` is a failure, as it would be in an Effect body. Any other throw is a
 * crash, even of one of Tutti's errors, since callers catch that as `TaskCrashed` and find the error in its `cause`.
 */
export const causeOf = (thrown: unknown): Cause.Cause<unknown> =>
  failures.has(thrown as object) ? Cause.fail(thrown) : Cause.die(thrown)

/** A promise is waited for to its end, even after an interruption: until then its worker is busy. */
export const toEffect = (result: unknown): Effect.Effect<unknown, unknown, unknown> =>
  Effect.isEffect(result)
    ? result
    : isUnfinished(result)
      ? Effect.callback<unknown, unknown>((resume) => {
          Promise.resolve(result).then(
            (value) => resume(Effect.succeed(value)),
            (thrown) => resume(Effect.failCause(causeOf(thrown))),
          )
        }).pipe(Effect.uninterruptible)
      : Effect.succeed(result)

/**
 * Endings that travel as errors, and that no user sees:
 * - `Declared` holds a declared error in its `encoded` form. One with `by` is of that work, and waits for `rethrow`.
 * - `Interrupted` ends a call that was cancelled.
 * - `Declined` ends a call that a retiring worker did not start.
 */
type Ending = "Declared" | "Interrupted" | "Declined"

export const ending = (name: Ending, fields: object = {}, stack = ""): Error =>
  reviveError(`tutti/${name}`, "", stack, fields)

export const isEnding = (error: unknown, name: Ending): error is Error & { readonly name: `tutti/${Ending}` } =>
  error instanceof Error && error.name === `tutti/${name}`

const describe = (thrown: unknown): string =>
  thrown instanceof Error ? `${thrown.name}: ${thrown.message}` : Formatter.format(thrown)

/** Something that was thrown, in a form that can be sent. */
export const portableCause = (thrown: unknown): unknown =>
  thrown instanceof Error || isSendable(thrown) ? thrown : describe(thrown)

/** An error's stack without its heading. That of another language has its own form, and is kept whole. */
const framesOf = ({ name, stack }: Error): string =>
  typeof stack !== "string" || stack === ""
    ? ""
    : (/\n\s+at .*/s.exec(stack)?.[0] ?? (stack.startsWith(name) ? "" : `\n${stack}`))

/** What a failure needs to know of the code that failed. */
export type Culprit = Pick<Body, "name" | "place" | "source" | "error">

export const crashed = (body: Culprit, worker: WorkerId, thrown: unknown): TaskCrashed => {
  const variable = body.source === undefined ? undefined : outerVariable(body.source, thrown)
  const cure =
    variable === undefined
      ? ""
      : `\nThe function travels as source, so it cannot see the outer variable \`${variable}\`. Pass that in the input or as a capture of Task.inline, or define the work with Task.make.`
  const message = `"${body.name}"${body.place ? ` (${body.place})` : ""} threw on worker ${worker}: ${describe(thrown)}${cure}`
  const error = new TaskCrashed({
    task: body.name,
    worker,
    cause: portableCause(thrown),
    definedAt: body.place,
    message,
  })
  error.stack = `TaskCrashed: ${message}${thrown instanceof Error ? framesOf(thrown) : ""}`
  return error
}

const declared = (body: Culprit, error: unknown): Error | undefined => {
  let encoded: unknown
  try {
    encoded = encodeWith(body.error, error, "error", body.name)
  } catch {
    return undefined
  }
  try {
    seal(encoded, "error")
    return ending("Declared", { encoded }, error instanceof Error ? error.stack : "")
  } catch (unsendable) {
    return unsendable as Error
  }
}

/** One error for each failure and defect of an effect, defects first. */
export const errorsOf = (body: Culprit, worker: WorkerId, cause: Cause.Cause<unknown>): Array<Error> => [
  ...cause.reasons.filter(Cause.isDieReason).map(({ defect }) => crashed(body, worker, defect)),
  ...cause.reasons
    .filter(Cause.isFailReason)
    .map(({ error }) =>
      isTuttiError(error) || isEnding(error, "Declared")
        ? error
        : (body.error && declared(body, error)) || crashed(body, worker, error),
    ),
]

/** A promise that gives an effect has not run it, and where the result is dropped nothing would show that. */
export const refuseEffect = (name: string, dropped: unknown): void => {
  if (!Effect.isEffect(dropped) || Exit.isExit(dropped) || dropped instanceof Error) return
  throw new InvalidValue({
    message: `"${name}" is async and returned an effect, which nothing runs. Leave out \`async\`, or await the effect through \`run\`.`,
  })
}

/** Seals what a body gives back. It throws where that cannot be sent, or would be of no use to the caller. */
export const sealResult = (
  body: Body,
  value: unknown,
  limits: Limits,
  schema: AnyCodec | undefined = body.output,
): Sealed => refuseReleased(body, seal(encodeWith(schema, value, "result", body.name), "result", limits))

export const refuseReleased = (body: Body, sealed: Sealed): Sealed => {
  if (!(sealed instanceof Parcel && sealed.attachments.some((it) => it instanceof Handle && it.ownership?.isReleased)))
    return sealed
  throw new RefReleased({
    message: `"${body.name}" returned a handle that it made, which was released when the task's scope closed. Run the task with Task.spawn, which passes such handles to the future's scope, or make the handle in the caller and pass it in.`,
  })
}

/** The caller's side of `sealResult`. */
export const unsealResult = (schemas: Schemas, name: string, sealed: unknown): unknown =>
  decodeWith(schemas.output, unseal(sealed), "result", name)

/** The caller's side of `errorsOf`: a declared error becomes its own class again. */
export const unsealFailure = (schemas: Schemas, name: string, error: Error): ClusterError => {
  // A caller that cancels hears nothing more, so this is a stop that it did not ask for.
  if (isEnding(error, "Interrupted")) {
    return new NoWorkers({
      message: `"${name}" was stopped, since the cluster is closing. Finish the work inside the cluster's scope.`,
    })
  }
  if (!isEnding(error, "Declared") || !("encoded" in error) || "by" in error) return error as ClusterError
  try {
    const own = decodeWith(schemas.error, error.encoded, "error", name)
    if (own instanceof Error && error.stack) own.stack = error.stack
    return own as ClusterError
  } catch (invalid) {
    return invalid as ClusterError
  }
}

/** An error as text for a warning, with its stack. */
export const report = (error: unknown): string => {
  if (isEnding(error, "Declared") && "encoded" in error)
    return `${Formatter.format(error.encoded)}\n${error.stack}`.trim()
  if (!(error instanceof Error)) return describe(error)
  if (isTuttiError(error) && !(error instanceof TaskCrashed)) return describe(error)
  const stack = String(error.stack ?? "")
  return stack !== "" && stack.includes(error.message) ? stack : `${describe(error)}\n${stack}`
}
