/**
 * Describes settings once, for their type, their check and their JSON Schema. Effect's Schema would add its import to
 * the start of every program and host, and suggests no nearest key.
 */

import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import { suggest } from "./nearest.ts"

export interface Setting<out A> {
  /** Completes "must be ...". */
  readonly expected: string
  readonly jsonSchema: Readonly<Record<string, unknown>>
  /** Whether the value is of the right general kind, so that a union can tell which of its members was meant. */
  resembles(value: unknown): boolean
  /** A sentence on what is wrong with the value at that path, if anything is. It never quotes a secret. */
  problem(value: unknown, path: string): string | undefined
  /** For a setting that is or holds paths: a value that has passed the check, with each path made absolute. */
  resolvePaths?(value: unknown, resolve: (path: string) => string): unknown
  readonly _type?: A
}

export type Type<S> = S extends Setting<infer A> ? A : never

const show = (value: unknown): string => {
  if (typeof value === "string") return JSON.stringify(value)
  if (Array.isArray(value)) return "a list"
  return Predicate.isObjectKeyword(value)
    ? `${typeof value === "function" ? "a function" : "an object"}`
    : String(value)
}

const mismatch = (path: string, expected: string, value: unknown): string =>
  `${path || "The settings"} must be ${expected}, not ${show(value)}.`

const make = <A, Kind>(
  expected: string,
  jsonSchema: Record<string, unknown>,
  resembles: (value: unknown) => value is Kind,
  inspect: (value: Kind, path: string) => string | boolean | undefined = () => true,
): Setting<A> => ({
  expected,
  jsonSchema,
  resembles,
  problem(value, path) {
    const verdict = resembles(value) && inspect(value, path)
    return verdict === false ? mismatch(path, expected, value) : verdict === true ? undefined : verdict
  },
})

const firstProblem = <T>(items: Iterable<T>, problem: (item: T) => string | undefined): string | undefined => {
  for (const item of items) {
    const found = problem(item)
    if (found !== undefined) return found
  }
  return undefined
}

const child = (path: string, key: string): string => (path ? `${path}.${key}` : key)

/** Whatever passes a test. `expected` completes "must be ...". */
export const matching = <A>(expected: string, test: (value: unknown) => value is A): Setting<A> =>
  make(expected, {}, test)

export const string: Setting<string> = make("text", { type: "string" }, Predicate.isString)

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

/** A value that has passed the setting's check, with each of its paths made absolute. */
export const resolvePaths = <A>(setting: Setting<A>, value: A, resolve: (path: string) => string): A =>
  (setting.resolvePaths?.(value, resolve) ?? value) as A

/** Text that no message repeats. */
export const secret: Setting<string> = {
  ...string,
  problem: (value, path) => (typeof value === "string" ? undefined : `${path} must be text.`),
}

export const boolean: Setting<boolean> = make("true or false", { type: "boolean" }, Predicate.isBoolean)

export const number: Setting<number> = make("a number", { type: "number" }, Predicate.isNumber, Number.isFinite)

export const unknown: Setting<unknown> = make("anything", {}, (_): _ is unknown => true)

export const integer = (minimum: number, maximum?: number): Setting<number> =>
  make(
    maximum === undefined ? `a whole number, ${minimum} or more` : `a whole number from ${minimum} to ${maximum}`,
    { type: "integer", minimum, maximum },
    Predicate.isNumber,
    (value) => Number.isSafeInteger(value) && value >= minimum && value <= (maximum ?? Infinity),
  )

export const duration: Setting<Duration.Input> = make(
  'a duration, such as "10 seconds" or a number of milliseconds',
  { type: ["string", "number"] },
  Predicate.isNotNullish,
  (value) =>
    !Number.isNaN(value) &&
    Option.exists(Duration.fromInput(value as Duration.Input), (it) => !Duration.isNegative(it)),
)

export const oneOf = <const Choice extends string>(...choices: ReadonlyArray<Choice>): Setting<Choice> =>
  make(
    `one of ${choices.join(", ")}`,
    { enum: choices },
    Predicate.isString,
    (value, path) =>
      choices.includes(value as Choice) || `${path} cannot be ${show(value)}. ${suggest(value, choices)}`,
  )

export const array = <A>(item: Setting<A>): Setting<ReadonlyArray<A>> => ({
  ...make("a list", { type: "array", items: item.jsonSchema }, Array.isArray, (values, path) =>
    firstProblem(values.entries(), ([index, value]) => item.problem(value, `${path}[${index}]`)),
  ),
  resolvePaths: (values, resolve) =>
    Array.isArray(values) ? values.map((value) => resolvePaths(item, value, resolve)) : values,
})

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
