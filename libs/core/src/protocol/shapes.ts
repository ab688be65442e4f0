/**
 * The shapes of messages, in the kit that also checks settings. They differ from settings in one way: fields that a
 * shape does not know are let through, so that a later release can add some.
 */

import * as Predicate from "effect/Predicate"
import type { HandleId, WorkerId } from "../base/ids.ts"
import * as Setting from "../base/Setting.ts"
import { Malformed } from "../codec/Decoder.ts"
import { Payload, type Serialized } from "../codec/Payload.ts"

export type Shape<A> = Setting.Setting<A>

export const array = Setting.array
export const boolean = Setting.boolean
export const oneOf = Setting.oneOf
export const string = Setting.string
export const unknown = Setting.unknown

/** Any number but NaN. Times and capacities may be infinite. */
export const number: Shape<number> = Setting.matching(
  "a number",
  (it): it is number => typeof it === "number" && !Number.isNaN(it),
)

export const integer: Shape<number> = Setting.matching("a whole number", (it): it is number => Number.isSafeInteger(it))

export const count: Shape<number> = Setting.integer(0)

export const nodeId: Shape<WorkerId> = integer

export const handleId: Shape<HandleId> = Setting.matching(
  "a handle's id",
  (it): it is HandleId => typeof it === "string" || Number.isSafeInteger(it),
)

export const payload: Shape<Payload> = Setting.matching("a serialized value", (it) => it instanceof Payload)

/** A user's value. Its own bytes are checked when it is deserialized. */
export const serialized: Shape<Serialized> = Setting.matching(
  "a serialized value",
  (it): it is Serialized => typeof it !== "object" || it === null || it instanceof Payload,
)

export const literal = <const A>(value: A): Shape<A> => Setting.matching(String(value), (it): it is A => it === value)

export const optional = <A>(shape: Shape<A>): Shape<A | undefined> => ({
  ...shape,
  problem: (value, path) => (value === undefined ? undefined : shape.problem(value, path)),
})

export const either = <const Members extends ReadonlyArray<Shape<unknown>>>(
  ...members: Members
): Shape<Setting.Type<Members[number]>> =>
  ({
    ...unknown,
    problem: (value, path) =>
      members.some((member) => member.problem(value, path) === undefined)
        ? undefined
        : `${path} has none of its forms.`,
  }) as Shape<never>

/** A function that checks the fields of a list or an object, by key. */
const withFields = <A>(container: Shape<unknown>, fields: object): Shape<A> => {
  const entries = Object.entries(fields) as Array<[string, Shape<unknown>]>
  const problem = (value: unknown, path: string): string | undefined => {
    if (!container.resembles(value)) return container.problem(value, path)
    for (const [key, field] of entries) {
      const found = field.problem((value as Record<string, unknown>)[key], key)
      if (found !== undefined) return `${path}.${found}`
    }
    return undefined
  }
  return { ...container, problem } as Shape<A>
}

const anyList = Setting.matching("a list", Array.isArray)
const anyObject = Setting.matching("an object", Predicate.isObject)

type Types<Fields> = { readonly [K in keyof Fields]: Setting.Type<Fields[K]> }

type OptionalKeys<A> = { [K in keyof A]: undefined extends A[K] ? K : never }[keyof A]

type WithOptional<A> = Types<{ [K in keyof A as Exclude<K, OptionalKeys<A>>]: Shape<A[K]> }> &
  Partial<Pick<A, OptionalKeys<A>>>

export const tuple = <const Fields extends ReadonlyArray<Shape<unknown>>>(...fields: Fields): Shape<Types<Fields>> =>
  withFields(anyList, fields)

/** An object, whose type follows from its fields. */
export const struct = <Fields extends Readonly<Record<string, Shape<unknown>>>>(
  fields: Fields,
): Shape<WithOptional<Types<Fields>>> => withFields(anyObject, fields)

/** An object whose type is declared elsewhere. The compiler holds the two together. */
export const structOf = <A>(fields: { readonly [K in keyof Required<A>]: Shape<A[K]> }): Shape<A> =>
  withFields(anyObject, fields)

/** An object that is only ever shown, and so needs no closer look. */
export const row = <A extends object>(): Shape<A> => anyObject as Shape<never>

export type TypeOf<S> = Setting.Type<S>

/** Throws `Malformed`. */
export const checkShape = (shape: Shape<unknown> | undefined, value: unknown, path: string): void => {
  const problem = shape?.problem(value, path)
  if (problem !== undefined) throw new Malformed(problem)
}
