/** What a body returned or threw, on its way to the caller. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Formatter from "effect/Formatter"
import * as Predicate from "effect/Predicate"
import { awaitBody } from "../base/awaiting.ts"
import { InvalidValue, TaskCrashed } from "../base/Errors.ts"
import { DeclaredFailure } from "../base/endings.ts"
import type { WorkerId } from "../base/ids.ts"
import { isRefusedWrite, outerVariable } from "../base/source.ts"
import { keepUserFrames } from "../base/userFrames.ts"
import { isSendable, serialize } from "../codec/codec.ts"
import { isTuttiError } from "../codec/reviveError.ts"
import { type AnyCodec, encodeWith } from "../codec/schemas.ts"
import type { Node } from "./Node.ts"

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

/** The promise of a user's async code, as an effect. */
export const fromPromise = (promise: PromiseLike<unknown>): Effect.Effect<unknown, unknown> =>
  Effect.callback((resume) =>
    awaitBody(
      promise,
      (value) => resume(Effect.succeed(value)),
      (thrown) => resume(Effect.failCause(causeOf(thrown))),
    ),
  )

/** A promise is waited for to its end, even after an interruption: until then its worker is busy. */
export const toEffect = (result: unknown): Effect.Effect<unknown, unknown, unknown> =>
  Effect.isEffect(result)
    ? result
    : isUnfinished(result)
      ? Effect.uninterruptible(fromPromise(result as PromiseLike<unknown>))
      : Effect.succeed(result)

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
export interface Culprit {
  readonly name: string
  readonly place?: string | undefined
  /** Its text, if it travelled as that. */
  readonly source?: string | undefined
  /** Whether it came with outer variables, which it cannot change. */
  readonly isClosure?: boolean | undefined
  /** The schema of the errors that it declares. */
  readonly error?: AnyCodec | undefined
}

const cureFor = ({ source, isClosure }: Culprit, thrown: unknown): string => {
  if (isClosure && isRefusedWrite(thrown))
    return "\nWhat a function takes from outside is a copy, and cannot be changed, since the caller would never see that. Return the result instead, or change a copy that the function makes."
  const variable = source === undefined ? undefined : outerVariable(source, thrown)
  return variable === undefined
    ? ""
    : `\nThe worker has no \`${variable}\`. Globals are its own, and the body of Task.inline sees no outer variable. Declare it with \`const\` and use a plain function, or pass it as a capture of Task.inline.`
}

/** Each async stage of a pipeline wraps the crash of its input, so a long chain would make an error of megabytes. */
const MAX_NESTED_CRASHES = 4

const crashesIn = (thrown: unknown, most: number): number =>
  thrown instanceof TaskCrashed && most > 0 ? 1 + crashesIn(thrown.cause, most - 1) : 0

/** Of a long chain of crashes, it keeps the first few and itself. */
export const crashed = (body: Culprit, worker: WorkerId, given: unknown): TaskCrashed => {
  const thrown = crashesIn(given, MAX_NESTED_CRASHES) < MAX_NESTED_CRASHES ? given : (given as TaskCrashed).cause
  keepUserFrames(thrown)
  const message = `"${body.name}"${body.place ? ` (${body.place})` : ""} threw on worker ${worker}: ${describe(thrown)}${cureFor(body, thrown)}`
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
    serialize(encoded, "error")
    keepUserFrames(error)
    return new DeclaredFailure(encoded, error instanceof Error ? error.stack : "")
  } catch (unsendable) {
    return unsendable as Error
  }
}

/** How a body ended badly. */
export interface Failure {
  readonly error: Error
  /** False for an error that it declares, or one of Tutti's that it passes on, even if that is another's crash. */
  readonly isCrash: boolean
}

const INTERRUPTED_ITSELF = "It was interrupted from within: by itself, or by a fiber or future that it waited for."

/** What the caller of a body gets: its first defect, or else its first failure. The others become warnings. */
export const failureOf = (node: Node, body: Culprit, cause: Cause.Cause<unknown>): Failure => {
  const crash = (thrown: unknown): Failure => ({ error: crashed(body, node.id, thrown), isCrash: true })
  const failure = (error: unknown): Failure => {
    const expected =
      isTuttiError(error) || error instanceof DeclaredFailure ? error : body.error && declared(body, error)
    return expected ? { error: expected, isCrash: false } : crash(error)
  }
  const [first, ...others] = [
    ...cause.reasons.filter(Cause.isDieReason).map(({ defect }) => crash(defect)),
    ...cause.reasons.filter(Cause.isFailReason).map(({ error }) => failure(error)),
  ]
  for (const { error } of others)
    node.warn(`"${body.name}" failed in more than one way. Its caller did not get this: ${report(error)}`)
  return first ?? crash(new Error(INTERRUPTED_ITSELF))
}

/** An error as text for a warning, with its stack. */
export const report = (error: unknown): string => {
  if (error instanceof DeclaredFailure) return `${Formatter.format(error.encoded)}\n${error.stack}`.trim()
  if (!(error instanceof Error)) return describe(error)
  if (isTuttiError(error) && !(error instanceof TaskCrashed)) return describe(error)
  const stack = String(error.stack ?? "")
  return stack !== "" && stack.includes(error.message) ? stack : `${describe(error)}\n${stack}`
}
