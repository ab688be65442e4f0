/**
 * The shapes of settings. Effect's Schema would add its import to the start of every program and host, and suggests no
 * nearest key.
 */

import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import { suggest } from "./nearest.ts"
import { firstProblem, make, resolvePaths, type Setting, string, type Type } from "./Shape.ts"
import { A_SIZE, bytesOf, type Size } from "./Size.ts"

export { array, boolean, integer, oneOf, resolvePaths, type Setting, string, type Type, unknown } from "./Shape.ts"

const child = (path: string, key: string): string => (path ? `${path}.${key}` : key)

/** A file or a directory. The plugin gets it as an absolute path, which a later `process.chdir` does not change. */
export const path: Setting<string> = {
  ...string,
  resolvePaths: (value, resolve) => (typeof value === "string" ? resolve(value) : value),
}

/** A `path` with a default, which is made absolute in the same way. */
export const pathOr = (fallback: string): Setting<string> => ({
  ...string,
  resolvePaths: (value, resolve) => resolve(typeof value === "string" ? value : fallback),
})

/** Text that no message repeats. */
export const secret: Setting<string> = {
  ...string,
  problem: (value, path) => (typeof value === "string" ? undefined : `${path} must be text.`),
}

export const number: Setting<number> = make("a number", { type: "number" }, Predicate.isNumber, Number.isFinite)

export const duration: Setting<Duration.Input> = make(
  'a duration, such as "10 seconds" or a number of milliseconds',
  { type: ["string", "number"] },
  Predicate.isNotNullish,
  (value) =>
    !Number.isNaN(value) &&
    Option.exists(Duration.fromInput(value as Duration.Input), (it) => !Duration.isNegative(it)),
)

/** An amount of memory or disk. */
export const size: Setting<Size> = make(
  A_SIZE,
  { type: ["string", "number"] },
  Predicate.isNotNullish,
  (value) => bytesOf(value) !== undefined,
)

/** A copy of an object, with the paths in those fields made absolute. A missing field that has no default stays so. */
const resolveFields = (
  values: Readonly<Record<string, unknown>>,
  fields: ReadonlyArray<readonly [key: string, field: Setting<unknown>]>,
  resolve: (path: string) => string,
): object => {
  const resolved = fields.map(([key, field]) => [key, resolvePaths(field, values[key], resolve)] as const)
  return { ...values, ...Object.fromEntries(resolved.filter(([, value]) => value !== undefined)) }
}

/** An object with keys of the user's choice. */
export const record = <A>(entry: Setting<A>): Setting<Readonly<Record<string, A>>> => ({
  ...make("an object", { type: "object", additionalProperties: entry.jsonSchema }, Predicate.isObject, (values, path) =>
    firstProblem(Object.entries(values), ([key, value]) => entry.problem(value, child(path, key))),
  ),
  resolvePaths: (values, resolve) =>
    Predicate.isObject(values)
      ? resolveFields(
          values,
          Object.keys(values).map((key) => [key, entry]),
          resolve,
        )
      : values,
})

type Fields = Readonly<Record<string, Setting<unknown>>>

type Struct<F extends Fields, Needed extends keyof F> = { readonly [K in Needed]: Type<F[K]> } & {
  readonly [K in Exclude<keyof F, Needed>]?: Type<F[K]> | undefined
}

/** An object with known keys, all optional but the `required` ones. */
export const object = <F extends Fields, Needed extends keyof F & string = never>(
  fields: F,
  required: ReadonlyArray<Needed> = [],
): Setting<Struct<F, Needed>> => {
  const properties = Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, field.jsonSchema]))
  const jsonSchema = {
    type: "object",
    properties,
    additionalProperties: false,
    ...(required.length > 0 && { required }),
  }
  const checked: Setting<Struct<F, Needed>> = make(
    "an object",
    jsonSchema,
    Predicate.isObject,
    (values, path) =>
      firstProblem(Object.entries(values), ([key, value]) => {
        if (!Object.hasOwn(fields, key))
          return `${child(path, key)} is not a setting. ${suggest(key, Object.keys(fields))}`
        return value === undefined ? undefined : fields[key]!.problem(value, child(path, key))
      }) ??
      firstProblem(required, (key) =>
        values[key] === undefined ? `${child(path, key)} is missing. It must be ${fields[key]!.expected}.` : undefined,
      ),
  )
  return {
    ...checked,
    resolvePaths: (values, resolve) =>
      Predicate.isObject(values) ? resolveFields(values, Object.entries(fields), resolve) : values,
  }
}

export const union = <const Members extends ReadonlyArray<Setting<unknown>>>(
  ...members: Members
): Setting<Type<Members[number]>> => ({
  ...make(
    members.map((member) => member.expected).join(", or "),
    { anyOf: members.map((member) => member.jsonSchema) },
    (value): value is unknown => members.some((member) => member.resembles(value)),
    (value, path) => {
      const problems = members.filter((member) => member.resembles(value)).map((member) => member.problem(value, path))
      return problems.includes(undefined) || problems[0]
    },
  ),
  resolvePaths: (value, resolve) =>
    members.find((member) => member.problem(value, "") === undefined)?.resolvePaths?.(value, resolve) ?? value,
})

/** Adds the text that editors show for a setting. */
export const describe = <A>(description: string, setting: Setting<A>): Setting<A> => ({
  ...setting,
  jsonSchema: { description, ...setting.jsonSchema },
})
