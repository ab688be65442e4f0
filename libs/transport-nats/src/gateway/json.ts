/** Between a client's JSON and the cluster's values. Each function throws a `Refusal` for what it cannot convert. */
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { isStandardSchema, parseStandard } from "tutti/plugin"
import { messageOf } from "#host/carrier"
import type { AnyCodec } from "./Offer.ts"
import { refusal } from "./Refusal.ts"

const utf8 = new TextDecoder("utf-8", { fatal: true })

const isDeeperThan = (value: unknown, levels: number): boolean =>
  typeof value === "object" &&
  value !== null &&
  (levels === 0 || Object.values(value).some((child) => isDeeperThan(child, levels - 1)))

/** No bytes at all stand for `undefined`. */
export const parse = (bytes: Uint8Array, depth: number): unknown => {
  if (bytes.length === 0) return undefined
  let value: unknown
  try {
    value = JSON.parse(utf8.decode(bytes))
  } catch (error) {
    throw refusal("MalformedRequest", `The request is not JSON in UTF-8: ${messageOf(error)}`)
  }
  if (isDeeperThan(value, depth)) throw refusal("RequestTooLarge", `The request is nested more than ${depth} deep.`)
  return value
}

/** `JSON.stringify` alone would turn a `Map` into `{}` and `NaN` into `null`, without a word. */
const plain = (_key: string, value: unknown): unknown => {
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) return String(value)
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value
  if ([Object.prototype, null].includes(Object.getPrototypeOf(value))) return value
  const isList = value instanceof Map || value instanceof Set || (ArrayBuffer.isView(value) && Symbol.iterator in value)
  if (isList) return Array.from(value as Iterable<unknown>)
  throw new Error(`it holds a ${value.constructor.name}, which has no JSON form`)
}

const unsendable = (why: string) => refusal("UnsendableReply", "The result cannot be written as JSON.", why)

export const print = (value: unknown): Uint8Array => {
  try {
    return Buffer.from(
      JSON.stringify(value ?? null, function (this: Record<string, unknown>, key, shown) {
        // Bypass `toJSON`, except a date's: that of a handle or an error would expose the cluster's internals.
        return this[key] instanceof Date ? shown : plain(key, this[key])
      }),
    )
  } catch (error) {
    throw unsendable(messageOf(error))
  }
}

type Convert = (value: unknown) => unknown

const describe = SchemaIssue.makeFormatterDefault()

/** From JSON to the schema's type. */
export const reader = (schema: AnyCodec | undefined, what: string): Convert => {
  if (!schema) return (json) => json
  const misfit = (issue: string) => refusal("InvalidValue", `The ${what} does not fit its schema: ${issue}`)
  // The worker parses it again, so a standard schema only checks here.
  if (isStandardSchema(schema))
    return (json) =>
      Result.getOrThrowWith(
        Result.map(parseStandard(schema, json), () => json),
        misfit,
      )
  const decode = SchemaParser.decodeUnknownResult(Schema.toCodecJson(schema))
  return (json) => Result.getOrThrowWith(decode(json ?? null), (issue) => misfit(describe(issue)))
}

/** From the schema's type to JSON. */
export const writer = (schema: AnyCodec | undefined): Convert => {
  if (!schema || isStandardSchema(schema)) return (value) => value
  const encode = SchemaParser.encodeUnknownResult(Schema.toCodecJson(schema))
  return (value) => Result.getOrThrowWith(encode(value), (issue) => unsendable(describe(issue)))
}

/** Encodes an error that the schema declares, and fails for any other. */
export const errorWriter = (schema: AnyCodec | undefined): ((error: unknown) => Result.Result<unknown, unknown>) => {
  if (!schema) return Result.fail
  if (isStandardSchema(schema)) return (error) => parseStandard(schema, error)
  return SchemaParser.encodeUnknownResult(Schema.toCodecJson(schema))
}

/** A key is the rest of a subject, in which `%20` and the like stand for what a subject cannot hold. */
export const parseKey = (text: string): string => {
  try {
    // The client has put U+FFFD for bytes that are not UTF-8, so different keys would become one.
    if (!text.includes("\uFFFD")) return decodeURIComponent(text)
  } catch {}
  throw refusal("MalformedRequest", "The key is not percent-encoded UTF-8. Write a % as %25.")
}
