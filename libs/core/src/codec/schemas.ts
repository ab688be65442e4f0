/**
 * Checks and converts values by the schemas that users give. An Effect schema encodes for the sender and decodes for the
 * receiver. A standard schema cannot encode, so its sender only checks, and its receiver gets what it gives back.
 */

import { isDeepStrictEqual } from "node:util"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { InvalidValue } from "../base/Errors.ts"
import { isStandardSchema, parseStandard, type StandardSchema } from "./standard.ts"

/** An Effect schema that needs no services, whatever it encodes to. */
// oxlint-disable-next-line no-explicit-any -- the encoded side is invariant, so `unknown` would refuse every schema
type EffectCodec<A> = Schema.Codec<A, any>

/** A schema of Effect's, or of any library that has the Standard Schema interface. */
export type Codec<A> = EffectCodec<A> | StandardSchema<A>

export type AnyCodec = Codec<unknown>

type Parse<Issue> = (value: unknown) => Result.Result<unknown, Issue>

const converter = (
  ofEffect: (schema: EffectCodec<unknown>) => Parse<SchemaIssue.Issue>,
  ofStandard: (schema: StandardSchema) => Parse<string>,
) => {
  const compiled = new WeakMap<AnyCodec, Parse<SchemaIssue.Issue | string>>()
  return (schema: AnyCodec | undefined, value: unknown, what: string, name: string): unknown => {
    if (!schema) return value
    if (!compiled.has(schema)) compiled.set(schema, isStandardSchema(schema) ? ofStandard(schema) : ofEffect(schema))
    const result = compiled.get(schema)!(value)
    if (Result.isSuccess(result)) return result.success
    const { failure } = result
    const issue = typeof failure === "string" ? failure : SchemaIssue.makeFormatterDefault()(failure)
    throw new InvalidValue({ message: `The ${what} of "${name}" does not fit its schema: ${issue}` })
  }
}

/** Each passes the value through if there is no schema, and throws `InvalidValue` about "the `what` of `name`". */
export const encodeWith = converter(
  SchemaParser.encodeUnknownResult,
  (schema) => (value) => Result.map(parseStandard(schema, value), () => value),
)
export const decodeWith = converter(
  SchemaParser.decodeUnknownResult,
  (schema) => (value) => parseStandard(schema, value),
)

/** For a value that is decoded any number of times, or never: throws if a standard schema would change it. */
export const refuseChange = (schema: AnyCodec | undefined, value: unknown, what: string, name: string): void => {
  if (!schema || !isStandardSchema(schema) || isDeepStrictEqual(decodeWith(schema, value, what, name), value)) return
  throw new InvalidValue({
    message: `The ${what} of "${name}" would be changed by its schema, as by a default, a transform or a key that it drops, and here a schema may only check. Give the value as the schema returns it, or use an Effect schema.`,
  })
}
