import type { TuttiError } from "../base/Errors.ts"
import * as Errors from "../base/Errors.ts"
import { DeclaredFailure, Declined, Fenced, Interrupted } from "../base/endings.ts"

type TuttiErrorClass = new (fields: object) => TuttiError

const TUTTI_ERRORS = new Map(Object.entries(Errors) as Array<[string, TuttiErrorClass]>)

const BUILT_IN = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError]

/** By the name under which each class travels. */
const MAKERS = new Map<string, (message: string) => Error>([
  ...BUILT_IN.map((type) => [type.name, (message: string) => new type(message)] as const),
  [AggregateError.name, (message) => new AggregateError([], message)],
  [Interrupted.prototype.name, () => new Interrupted()],
  [Declined.prototype.name, () => new Declined()],
  [Fenced.prototype.name, (message) => new Fenced(message)],
  [DeclaredFailure.prototype.name, () => new DeclaredFailure(undefined)],
])

export const isTuttiError = (value: unknown): value is TuttiError =>
  value instanceof Error && "_tag" in value && value instanceof (TUTTI_ERRORS.get(String(value._tag)) ?? class {})

const define = (target: object, key: string, value: unknown, enumerable: boolean): void => {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true })
}

/** Tutti's errors and the language's come back as their own class. Any other is an `Error` with the same name. */
export const reviveError = (name: string, message: string, stack: string, fields: object): Error => {
  const Tutti = "_tag" in fields && fields._tag === name ? TUTTI_ERRORS.get(name) : undefined
  const error = Tutti ? new Tutti({ message }) : (MAKERS.get(name)?.(message) ?? new Error(message))
  if (error.name !== name) define(error, "name", name, false)
  define(error, "stack", stack, false)
  for (const [key, value] of Object.entries(fields)) {
    define(error, key, value, Tutti !== undefined || (key !== "cause" && key !== "errors"))
  }
  return error
}

/** A copy of an error that says more, since one error can reach many callers. */
export const amend = <E extends Error>(error: E, message: string, fields: object = {}): E => {
  const stack = (error.stack ?? "").replace(error.message, () => message)
  const { message: _, ...own } = { ...error }
  return reviveError(error.name, message, stack, { ...own, ...fields }) as E
}
