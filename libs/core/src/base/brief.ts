import { inspect } from "node:util"

/** About two lines of a terminal. */
const MAX_CHARACTERS = 200

const LIMITS = { depth: 2, maxArrayLength: 8, maxStringLength: 80, breakLength: Infinity, compact: true }

/** A user's value on one short line, for a message. */
export const inBrief = (value: unknown): string => {
  const text = inspect(value, LIMITS).replace(/\s*\n\s*/g, " ")
  return text.length > MAX_CHARACTERS ? `${text.slice(0, MAX_CHARACTERS).toWellFormed()}...` : text
}
