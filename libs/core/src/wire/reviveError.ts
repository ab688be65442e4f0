import type { TuttiError } from "../Errors.ts"
import * as Errors from "../Errors.ts"

type TuttiErrorClass = new (fields: object) => TuttiError

const TUTTI_ERRORS = new Map(Object.entries(Errors) as Array<[string, TuttiErrorClass]>)

const BUILT_IN = new Map<string, ErrorConstructor>(
  [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) => [type.name, type]),
)

export const isTuttiError = (value: unknown): value is TuttiError =>
  value instanceof Error && "_tag" in value && value instanceof (TUTTI_ERRORS.get(String(value._tag)) ?? class {})

const define = (target: object, key: string, value: unknown, enumerable: boolean): void => {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true })
}

/** Tutti's errors and the language's come back as their own class. Any other is an `Error` with the same name. */
export const reviveError = (name: string, message: string, stack: string, fields: object): Error => {
  const Tutti = "_tag" in fields && fields._tag === name ? TUTTI_ERRORS.get(name) : undefined
  const error = Tutti
    ? new Tutti({ message })
    : name === "AggregateError"
      ? new AggregateError([], message)
      : new (BUILT_IN.get(name) ?? Error)(message)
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
