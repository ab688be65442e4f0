/** The bounds of a batch in bytes, for its items and its results alike. They hold where sizes change without warning. */

import type { Limits } from "../base/Limits.ts"
import { type Serialized, sizeOf } from "../codec/Payload.ts"

const MiB = 2 ** 20

/** The most that the dispatcher copies, and so can take back from a busy worker. */
const MAX_ADAPTIVE_BYTES = 2 * MiB

/** The most that is gathered for one batch before any of it is serialized. */
const MAX_GATHERED_BYTES = 32 * MiB

/** Weighing a value costs more than a quick item does, so at most one in this many is weighed. */
const VALUES_PER_SAMPLE = 16

/** An estimate looks this many levels deep, at this many fields or elements of each. */
const SAMPLED_LEVELS = 3
const SAMPLED_FIELDS = 16

/** A number with its marker, which is also more than a string or a list has before its contents. */
const SMALL_BYTES = 9

/** The most bytes in which several items or results travel together. One that is larger travels alone. */
export const mostBytesOf = ({ valueBytes, frameBytes }: Limits, isAdaptive: boolean): number =>
  Math.min(valueBytes, frameBytes / 2, isAdaptive ? MAX_ADAPTIVE_BYTES : Infinity)

/** No less than what a value adds to a list. */
export const bytesOf = (value: Serialized): number =>
  SMALL_BYTES + (typeof value === "string" ? 3 * value.length : sizeOf(value))

/** It runs no getter. An array is taken to be like its first element. */
const estimate = (value: unknown, levels: number): number => {
  if (typeof value === "string") return value.length
  if (typeof value !== "object" || value === null || levels === 0) return SMALL_BYTES
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength
  const field = (key: PropertyKey) => estimate(Object.getOwnPropertyDescriptor(value, key)?.value, levels - 1)
  if (Array.isArray(value)) return value.length * field(0)
  return Object.keys(value)
    .slice(0, SAMPLED_FIELDS)
    .reduce((total, key) => total + field(key), 0)
}

/** Estimates the size of a growing list of values from a sample of them. */
export class Scale {
  #bytes = 0
  #weighed = 0

  get isFull(): boolean {
    return this.#bytes > MAX_GATHERED_BYTES
  }

  /** The list has `length` values now, and this is the latest. */
  sample(value: unknown, length: number): void {
    if (length - this.#weighed < VALUES_PER_SAMPLE) return
    try {
      this.#bytes += (length - this.#weighed) * estimate(value, SAMPLED_LEVELS)
    } catch {
      // A proxy may throw. That becomes its own item's failure when it is serialized.
    }
    this.#weighed = length
  }
}
