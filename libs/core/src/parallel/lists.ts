/** The items or the results of a batch as one serialized value: an array or, from `PACKED_SINCE` on, a column. */

import { InvalidValue } from "../base/Errors.ts"
import type { Limits } from "../base/Limits.ts"
import { deserialize, serialize, serializeAround } from "../codec/codec.ts"
import { buffersOf, type List, MIN_PACKED_LENGTH, pack, toArray, unpack } from "../codec/columns.ts"
import type { Serialized } from "../codec/Payload.ts"

/** The list itself is no level of its items' nesting, and the byte that begins a list of one is not that item's. */
const forList = (limits: Limits): Limits => ({ ...limits, depth: limits.depth + 1, valueBytes: limits.valueBytes + 1 })

/** The form that every node reads. Throws as `serialize` does. */
export const serializePlain = (
  list: List,
  root: string,
  limits: Limits,
  transfer?: ReadonlyArray<ArrayBuffer>,
): Serialized => serialize(toArray(list), root, forList(limits), transfer)

/**
 * Nothing where the list does not pack, or is refused once packed. The plain form then decides, since it may be the
 * smaller of the two, and its errors have the paths that the user knows. The payload may hold a typed list's own
 * memory, so one who needs that list later must `keep` it.
 */
export const serializePacked = (list: List, limits: Limits): Serialized => {
  if (list.length < MIN_PACKED_LENGTH) return undefined
  try {
    const column = pack(list)
    const valueBytes = Math.min(limits.valueBytes, limits.frameBytes / 2)
    return Array.isArray(column)
      ? undefined
      : serializeAround(column, buffersOf(column), { ...forList(limits), valueBytes })
  } catch {
    return undefined
  }
}

/** The values of either form, once it is deserialized. Throws `InvalidValue` unless there are `count`. */
export const listOf = (column: unknown, count: number): List => {
  try {
    return unpack(column, count)
  } catch (thrown) {
    throw new InvalidValue({
      message: `A batch could not be decoded: ${String(thrown)}. Its sender broke the protocol.`,
    })
  }
}

export const deserializeList = (serialized: unknown, count: number): List => listOf(deserialize(serialized), count)
