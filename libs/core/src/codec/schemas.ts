/** Checks and converts values by the schemas that users give. */

import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { InvalidValue } from "../base/Errors.ts"

/** A schema that needs no services, whatever it encodes to. */
// oxlint-disable-next-line no-explicit-any -- the encoded side is invariant, so `unknown` would refuse every schema
export type Codec<A> = Schema.Codec<A, any>

export type AnyCodec = Codec<unknown>

type Parse = (value: unknown) => Result.Result<unknown, SchemaIssue.Issue>

const converter = (compile: (schema: AnyCodec) => Parse) => {
  const compiled = new WeakMap<AnyCodec, Parse>()
  return (schema: AnyCodec | undefined, value: unknown, what: string, name: string): unknown => {
    if (!schema) return value
    if (!compiled.has(schema)) compiled.set(schema, compile(schema))
    const result = compiled.get(schema)!(value)
    if (Result.isSuccess(result)) return result.success
    const issue = SchemaIssue.makeFormatterDefault()(result.failure)
    throw new InvalidValue({ message: `The ${what} of "${name}" does not fit its schema: ${issue}` })
  }
}

/** Each passes the value through if there is no schema, and throws `InvalidValue` about "the `what` of `name`". */
export const encodeWith = converter(SchemaParser.encodeUnknownResult)
export const decodeWith = converter(SchemaParser.decodeUnknownResult)
