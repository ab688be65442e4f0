import { getSystemErrorMap } from "node:util"
import { InvalidArgumentError } from "commander"
import * as Data from "effect/Data"

/** As grep and diff have it. */
export const EXIT_BAD_INPUT = 2

/** A mistake on the command line. It is shown with no stack. */
export class BadInput extends Data.TaggedError("BadInput")<{ readonly message: string }> {}

/** Parses an argument such as `20` or `1e8`. */
export const wholeNumber =
  (least: number) =>
  (text: string): number => {
    const value = text.trim() === "" ? Number.NaN : Number(text)
    if (Number.isSafeInteger(value) && value >= least) return value
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`)
  }

export const trueOrFalse = (text: string): boolean => {
  if (text === "true" || text === "false") return text === "true"
  throw new InvalidArgumentError("It must be true or false.")
}

/** The system's words for a failed file operation, as in "permission denied". */
export const reasonOf = (error: unknown): string =>
  getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? (error as Error).message
