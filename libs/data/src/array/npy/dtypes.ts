/** NumPy's types of numbers, and the typed arrays that hold them exactly. */
import { Refusal } from "../../table/files/InvalidFile.ts"
import { type Numbers, type NumberType, viewOf } from "../Numbers.ts"

export interface Dtype {
  readonly type: NumberType
  /** Of one number in the file. */
  readonly bytes: number
  /** The numbers in some whole elements of a file. It may change the bytes, and share them. */
  decode(block: Buffer): Numbers
}

/** The dtypes that are a typed array's own, less their byte order. */
const CODES: Record<NumberType, string> = {
  Float64Array: "f8",
  Float32Array: "f4",
  Int32Array: "i4",
  Uint32Array: "u4",
  Int16Array: "i2",
  Uint16Array: "u2",
  Int8Array: "i1",
  Uint8Array: "u1",
}

export const descrOf = (type: NumberType): string => `${CODES[type].endsWith("1") ? "|" : "<"}${CODES[type]}`

const fromHalf = (bits: number): number => {
  const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, (bits & 1023) / 1024]
  if (exponent === 31) return fraction === 0 ? sign * Infinity : NaN
  return sign * (exponent === 0 ? fraction * 2 ** -14 : (1 + fraction) * 2 ** (exponent - 15))
}

const fromHalves = (block: Buffer): Numbers => new Float32Array(viewOf("Uint16Array", block)).map(fromHalf)

/** It works on the two halves of each, since a bigint for every number would cost many times the reading. */
const fromLongs = (highType: "Int32Array" | "Uint32Array") => (block: Buffer) => {
  const [lows, highs] = [viewOf("Uint32Array", block), viewOf(highType, block)]
  const numbers = new Float64Array(lows.length / 2)
  for (let at = 0; at < numbers.length; at++) {
    const [low, high] = [lows[2 * at]!, highs[2 * at + 1]!]
    numbers[at] = high * 2 ** 32 + low
    if (numbers[at]! - high * 2 ** 32 !== low) {
      const exact = (BigInt(high) << 32n) + BigInt(low)
      throw new Refusal(
        `it holds the integer ${exact}, which a Float64Array cannot hold exactly. If it may be rounded, save \`array.astype("f8")\`.`,
      )
    }
  }
  return numbers
}

type Reader = Omit<Dtype, "bytes">

const asIs = (type: NumberType): Reader => ({ type, decode: (block) => viewOf(type, block) })

const READERS = new Map<string, Reader>([
  ...Object.entries(CODES).map(([type, code]) => [code, asIs(type as NumberType)] as const),
  ["b1", { type: "Uint8Array", decode: (block) => viewOf("Uint8Array", block).map((byte) => Math.min(byte, 1)) }],
  ["f2", { type: "Float32Array", decode: fromHalves }],
  ["i8", { type: "Float64Array", decode: fromLongs("Int32Array") }],
  ["u8", { type: "Float64Array", decode: fromLongs("Uint32Array") }],
])

const SWAPS: Record<number, "swap16" | "swap32" | "swap64"> = { 2: "swap16", 4: "swap32", 8: "swap64" }

/** Throws a `Refusal`. Like saves, this takes the machine to be little-endian. */
export const dtypeOf = (descr: string): Dtype => {
  const reader = /^[<>|=]/.test(descr) && READERS.get(descr.slice(1))
  if (!reader)
    throw new Refusal(
      `its dtype is ${JSON.stringify(descr)}, and a DArray holds only booleans, integers and floats of up to 64 bits. Convert it with \`astype\` before you save it.`,
    )
  const bytes = Number(descr.slice(2))
  const swap = descr.startsWith(">") ? SWAPS[bytes] : undefined
  return { type: reader.type, bytes, decode: (block) => reader.decode(swap ? block[swap]() : block) }
}
