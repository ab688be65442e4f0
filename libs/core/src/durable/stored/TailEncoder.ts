/**
 * Encodes a record's mail. A commit changes only the end of the tail, so the bytes of the rest are used again. Encoding
 * all of it for each commit took half the time of a durable ask.
 */

import { toBytes } from "../../codec/codec.ts"
import { encode } from "./format.ts"
import type { Changes } from "./PagedMap.ts"

/** MessagePack's mark for an array whose length follows in 32 bits. */
const ARRAY_32 = 0xdd

export class TailEncoder<V> {
  #tail: Changes<V> = []
  /** The items of that tail, one after another, and where each ends. */
  #items: Uint8Array = new Uint8Array(0)
  readonly #ends: Array<number> = []

  /** The same value as `encode({ ...head, tail })`. */
  encode(head: object, tail: Changes<V>): Uint8Array {
    const changed = tail.findIndex(([key, value], at) => this.#tail[at]?.[0] !== key || this.#tail[at][1] !== value)
    this.#ends.length = changed < 0 ? tail.length : changed
    let length = this.#ends.at(-1) ?? 0
    const kept = this.#items.subarray(0, length)
    const added = tail.slice(this.#ends.length).map((item) => toBytes(item, "message"))
    for (const item of added) this.#ends.push((length += item.length))
    // An empty array is one byte, and here it is the last.
    const opening = encode({ ...head, tail: [] }).subarray(0, -1)
    const count = Buffer.allocUnsafe(5)
    count[0] = ARRAY_32
    count.writeUInt32BE(tail.length, 1)
    const bytes = Buffer.concat([opening, count, kept, ...added])
    this.#tail = tail
    this.#items = bytes.subarray(bytes.length - length)
    return bytes
  }
}
