/** About how much memory a live value takes. It looks at a sample of each container, so its cost is bounded. */

import { Addressable } from "../codec/Addressable.ts"
import { isOwnMemory } from "../codec/Payload.ts"

const SLOT_BYTES = 8
const OBJECT_BYTES = 32
const STRING_BYTES = 16

/** The members that are looked at, in all levels together. */
const SAMPLE = 4096

/** And in one container. */
const MIN_SAMPLE = 8
const MAX_SAMPLE = 64

const MAX_DEPTH = 12

/** The number of members, and up to `most` of them. */
const sampleOf = (value: object, most: number): readonly [count: number, sample: ReadonlyArray<unknown>] => {
  if (value instanceof Map || value instanceof Set) {
    const members = value[Symbol.iterator]()
    return [value.size, Array.from({ length: Math.min(most, value.size) }, () => members.next().value)]
  }
  // Reading a property could run a getter.
  const keys = Array.isArray(value) ? undefined : Object.keys(value)
  const count = (keys ?? (value as Array<unknown>)).length
  const length = Math.min(most, count)
  const memberAt = (at: number): unknown => Object.getOwnPropertyDescriptor(value, keys?.[at] ?? at)?.value
  return [count, Array.from({ length }, (_, n) => memberAt(Math.floor(((n + 0.5) * count) / length)))]
}

/** Scales each sample up to its container, but not what is `known` to be shared. It adds what it meets twice to `found`. */
const estimate = (whole: unknown, known: ReadonlySet<object>, found?: Set<object>): number => {
  const seen = new Set<object>()
  let sharedBytes = 0
  const visit = (value: unknown, budget: number, depth: number): number => {
    if (typeof value === "string") return STRING_BYTES + value.length
    if (typeof value !== "object" || value === null) return 0
    if (seen.has(value)) {
      found?.add(value)
      return 0
    }
    seen.add(value)
    const bytes = bytesOf(value, budget, depth)
    if (!known.has(value)) return bytes
    sharedBytes += bytes
    return 0
  }
  const bytesOf = (value: object, budget: number, depth: number): number => {
    if (ArrayBuffer.isView(value)) return isOwnMemory(value.buffer) ? value.byteLength : 0
    if (value instanceof ArrayBuffer) return value.byteLength
    if (depth === MAX_DEPTH || value instanceof Addressable) return OBJECT_BYTES
    const [count, sample] = sampleOf(value, Math.min(MAX_SAMPLE, Math.max(MIN_SAMPLE, budget)))
    const rest = Math.floor(budget / sample.length)
    const next = budget === 0 ? MAX_DEPTH : depth + 1
    const bytes = sample.reduce<number>((sum, member) => sum + SLOT_BYTES + visit(member, rest, next), 0)
    return OBJECT_BYTES + (count && (bytes * count) / sample.length)
  }
  return Math.round(visit(whole, SAMPLE, 0) + sharedBytes)
}

/** A model to which each of a million rows refers is one model. Only a second pass can know that as it first meets it. */
export const weigh = (whole: unknown): number => {
  const shared = new Set<object>()
  const bytes = estimate(whole, new Set(), shared)
  return shared.size === 0 ? bytes : estimate(whole, shared)
}
