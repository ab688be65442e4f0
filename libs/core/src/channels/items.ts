/**
 * The items of a channel that has a schema. A schema is code, and cannot travel with its channel. So an item travels
 * as it is wherever it can, and in the schema's encoding only if it is of a class.
 */

import { InvalidValue } from "../base/Errors.ts"
import type { Limits } from "../base/Limits.ts"
import { deserialize, isSendable, serialize } from "../codec/codec.ts"
import type { Serialized } from "../codec/Payload.ts"
import { type AnyCodec, decodeWith, encodeWith } from "../codec/schemas.ts"

type Typed = readonly [isEncoded: boolean, value: unknown]

/** Throws `InvalidValue` for an item that does not fit. */
export const checkItem = (schema: AnyCodec, item: unknown, of = "a channel"): unknown =>
  encodeWith(schema, item, "item", of)

export const serializeTyped = (
  schema: AnyCodec | undefined,
  item: unknown,
  limits: Limits,
  topic?: string,
): Serialized => {
  const encoded = schema && checkItem(schema, item, topic)
  // An error is sendable, but would lose its class.
  const isEncoded = schema !== undefined && (item instanceof Error || !isSendable(item))
  const value = isEncoded ? encoded : item
  try {
    return serialize([isEncoded, value] satisfies Typed, "item", { ...limits, depth: limits.depth + 1 })
  } catch (refusal) {
    // Serializing it alone gives the refusal the item's own path.
    serialize(value, "item", limits)
    throw refusal
  }
}

export const deserializeTyped = (schema: AnyCodec | undefined, serialized: unknown): unknown => {
  const [isEncoded, value] = deserialize(serialized) as Typed
  if (!isEncoded) return value
  if (schema) return decodeWith(schema, value, "item", "a channel")
  const message =
    "This channel's next item is of a class, which only its schema can restore, and a schema does not travel with a channel. Use Channel.withSchema(channel, schema) here. The item is still there."
  throw new InvalidValue({ message })
}
