/** Typed arrays that the threads of one process all see. */
import * as Effect from "effect/Effect"
import { Cluster, type Op } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import type { Numbers } from "./array/Numbers.ts"
import { checkRange, invalid, outOfRange, shown } from "./checks.ts"
import { type On, type Range, shareOf, workersOf } from "./parts/shares.ts"

/** The class of a typed array, such as `Float64Array`. */
interface ArrayType<T> {
  readonly prototype: T
  readonly BYTES_PER_ELEMENT: number
  new (memory: SharedArrayBuffer): unknown
}

/**
 * A typed array of zeros on shared memory, which `Atomics` can use. It is never copied: passing it to another process
 * fails with `Unserializable`.
 *
 * @example
 * const totals = SharedArray.make(Float64Array, 100)
 */
export const make = <T extends Numbers | BigInt64Array | BigUint64Array>(type: ArrayType<T>, length: number): T => {
  if (typeof type !== "function" || !type.BYTES_PER_ELEMENT)
    throw invalid(`SharedArray.make needs the class of a typed array, such as Float64Array, and got ${shown(type)}.`)
  const problem = outOfRange("The length of a shared array", length, 0)
  if (problem) throw problem
  return new type(new SharedArrayBuffer(length * type.BYTES_PER_ELEMENT)) as T
}

/** One float, and the same memory as an integer: `Atomics` works on integers only. */
const float64 = new Float64Array(1)
const bits64 = new BigInt64Array(float64.buffer)
const float32 = new Float32Array(1)
const bits32 = new Int32Array(float32.buffer)

/** Tries until no other thread came between its read and its write. Bits are compared, so a NaN is no obstacle. */
const addFloat = <Bits>(
  float: Float64Array | Float32Array,
  bits: Record<number, Bits>,
  amount: number,
  swap: (expected: Bits, next: Bits) => Bits,
): number => {
  for (;;) {
    const [before, expected] = [float[0]!, bits[0]!]
    float[0] = before + amount
    bits[0] = swap(expected, bits[0]!)
    if (bits[0] === expected) return before
  }
}

/** Like `Atomics.add`, for floats too: no other thread's addition is lost. It returns the value before. */
export const add = (array: Numbers, index: number, amount: number): number => {
  if (!Number.isInteger(index) || index < 0 || index >= array.length)
    throw invalid(`SharedArray.add got the index ${shown(index)}, and the array has ${array.length} elements.`)
  if (typeof amount !== "number") throw invalid(`SharedArray.add needs a number to add, and got ${shown(amount)}.`)
  const at = array.byteOffset + index * array.BYTES_PER_ELEMENT
  switch (array[Symbol.toStringTag]) {
    case "Float64Array": {
      const cell = new BigInt64Array(array.buffer, at, 1)
      bits64[0] = Atomics.load(cell, 0)
      return addFloat(float64, bits64, amount, (expected, next) => Atomics.compareExchange(cell, 0, expected, next))
    }
    case "Float32Array": {
      const cell = new Int32Array(array.buffer, at, 1)
      bits32[0] = Atomics.load(cell, 0)
      return addFloat(float32, bits32, amount, (expected, next) => Atomics.compareExchange(cell, 0, expected, next))
    }
    default:
      return Atomics.add(array as Int32Array, index, amount)
  }
}

/**
 * The indices below `length` that fall to the node that asks, when all workers, or those `on` names, share them out.
 * A node that is none of them gets an empty range. Give `on` where workers may come or go meanwhile.
 */
export const localRange = (length: number, options?: On): Op<Range> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("SharedArray.localRange", options, { on: true })
    yield* checkRange("The length to share out", length, 0)
    const workers = [...new Set(yield* workersOf(options))]
    const index = workers.indexOf(yield* Cluster.self)
    return index < 0 ? { start: 0, end: 0 } : shareOf(length, index, workers.length)
  }).pipe(operation)
