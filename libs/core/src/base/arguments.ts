/** Checks of the numbers, flags and durations that public functions take. Each throws `InvalidValue`. */
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { InvalidValue } from "./Errors.ts"

const shown = (value: unknown): string => (typeof value === "string" ? `"${value}"` : String(value))

/** Throws unless the value is a whole number of at least `least`. */
export const wholeNumber = (what: string, value: number, least: number): number => {
  if (Number.isSafeInteger(value) && value >= least) return value
  throw new InvalidValue({ message: `${what} must be a whole number, ${least} or more, not ${String(value)}.` })
}

export const finiteNumber = (what: string, value: number): number => {
  if (Number.isFinite(value)) return value
  throw new InvalidValue({ message: `${what} must be a finite number, not ${shown(value)}.` })
}

export const trueOrFalse = (what: string, value: boolean): boolean => {
  if (typeof value === "boolean") return value
  throw new InvalidValue({ message: `${what} must be true or false, not ${shown(value)}.` })
}

export const millisOf = (what: string, duration: Duration.Input): number => {
  const millis = Option.getOrUndefined(Option.map(Duration.fromInput(duration), Duration.toMillis))
  if (millis !== undefined && millis >= 0 && !Number.isNaN(duration)) return millis
  throw new InvalidValue({ message: `${what} must be a duration, such as "5 seconds", not ${String(duration)}.` })
}
