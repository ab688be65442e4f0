/** Arguments are checked before any work starts. */
import { inspect } from "node:util"
import * as Effect from "effect/Effect"
import { InvalidValue } from "tutti"

const MAX_SHOWN_CHARACTERS = 80

/** A value as a message shows it. */
export const shown = (value: unknown): string =>
  Effect.isEffect(value)
    ? "an effect (is a `yield*` missing?)"
    : inspect(value, { depth: 0, maxArrayLength: 4, breakLength: Infinity }).slice(0, MAX_SHOWN_CHARACTERS)

export const invalid = (message: string): InvalidValue => new InvalidValue({ message })

/** The error for a value that is no whole number in these bounds, which it may equal. */
export const outOfRange = (what: string, value: unknown, least: number, most = Infinity): InvalidValue | undefined => {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= least && value <= most) return undefined
  const range = most === Infinity ? `of at least ${least}` : `from ${least} to ${most}`
  return invalid(`${what} must be a whole number ${range}, and is ${shown(value)}.`)
}

export const checkRange = (...check: Parameters<typeof outOfRange>): Effect.Effect<void, InvalidValue> =>
  outOfRange(...check) ?? Effect.void

export const checkPath = (operation: string, file: unknown): Effect.Effect<void, InvalidValue> =>
  typeof file === "string" && file !== ""
    ? Effect.void
    : invalid(`${operation} needs the path of a file, and got ${shown(file)}.`)
