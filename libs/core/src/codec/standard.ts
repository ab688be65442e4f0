/** Schemas of other libraries, such as zod, through the Standard Schema interface (standardschema.dev). */
import * as Result from "effect/Result"
import type { StandardSchemaV1 } from "effect/StandardSchema"

/** A schema of zod, Valibot, ArkType or the like, which gives an `A`. It can check a value, but cannot encode one. */
export type StandardSchema<A = unknown> = StandardSchemaV1<unknown, A>

/** A value may be wrong in every one of a million elements. */
const MAX_ISSUES_SHOWN = 5

const NOT_AT_ONCE = "The schema threw, or its check is async. Check in the body whatever has to be awaited."

/** An Effect schema that also has the standard's interface is used as an Effect schema, since that can encode. */
export const isStandardSchema = (schema: object): schema is StandardSchema =>
  "~standard" in schema && !("ast" in schema)

const describe = ({ message, path = [] }: StandardSchemaV1.Issue): string => {
  const keys = Array.from(path, (segment) => (typeof segment === "object" ? segment.key : segment))
  const place = keys.map((key) => `[${typeof key === "string" ? JSON.stringify(key) : String(key)}]`).join("")
  return place === "" ? message : `${message}\n  at ${place}`
}

/** The value as the schema gives it back, with its defaults, or else what is wrong with it. */
export const parseStandard = (schema: StandardSchema, value: unknown): Result.Result<unknown, string> => {
  const result = schema["~standard"].validate(value)
  if (result instanceof Promise) {
    result.catch(() => {})
    return Result.fail(NOT_AT_ONCE)
  }
  if (!result.issues) return Result.succeed(result.value)
  const others = result.issues.length - MAX_ISSUES_SHOWN
  const shown = Array.from(result.issues).slice(0, MAX_ISSUES_SHOWN).map(describe)
  return Result.fail([...shown, ...(others > 0 ? [`and ${others} more`] : [])].join("\n"))
}
