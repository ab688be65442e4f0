/** The typed arrays that hold plain numbers. */
export type Numbers =
  Float64Array | Float32Array | Int32Array | Uint32Array | Int16Array | Uint16Array | Int8Array | Uint8Array

const TYPES = { Float64Array, Float32Array, Int32Array, Uint32Array, Int16Array, Uint16Array, Int8Array, Uint8Array }

/** The name of a typed array's class. */
export type NumberType = keyof typeof TYPES

export const isNumberType = (name: unknown): name is NumberType =>
  typeof name === "string" && Object.hasOwn(TYPES, name)

/** Goes by the tag, so that a `Buffer` and an array from another realm are known too. */
export const isNumbers = (value: unknown): value is Numbers =>
  ArrayBuffer.isView(value) && isNumberType((value as Numbers)[Symbol.toStringTag])

/** A typed array, or a plain one that holds only numbers. */
export const isNumberList = (value: unknown): value is ArrayLike<number> =>
  isNumbers(value) || (Array.isArray(value) && value.findIndex((it) => typeof it !== "number") < 0)

export const typeOf = (numbers: Numbers): NumberType => numbers[Symbol.toStringTag]

export const allocate = (type: NumberType, length: number): Numbers => new TYPES[type](length)

/** The same memory as bytes. */
export const bytesOf = (numbers: Numbers): Uint8Array =>
  new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength)

export const bytesPerElement = (type: NumberType): number => TYPES[type].BYTES_PER_ELEMENT

/** A copy on memory of its own, which `slice` does not give for a `Buffer`. */
export const copyOf = (numbers: Numbers, type: NumberType = typeOf(numbers)): Numbers => {
  const copy = allocate(type, numbers.length)
  copy.set(numbers)
  return copy
}

/** The same memory as numbers. The bytes must begin and end at whole elements of their buffer. */
export const viewOf = (type: NumberType, { buffer, byteOffset, length }: Uint8Array): Numbers =>
  new TYPES[type](buffer as ArrayBuffer, byteOffset, length / bytesPerElement(type))
