/** Stored values as JSON. `JSON.stringify` alone would turn a `Map` or an error into `{}`, and throw for a bigint. */

const plain = (value: unknown): unknown => {
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) return String(value)
  if (value instanceof Error) return { ...value, name: value.name, message: value.message, cause: value.cause }
  if (value instanceof Date) return value.toJSON()
  if (value instanceof RegExp || value instanceof URL) return String(value)
  if (value instanceof ArrayBuffer) return Array.from(new Uint8Array(value))
  if (value instanceof DataView) return Array.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))
  const isList = value instanceof Map || value instanceof Set || ArrayBuffer.isView(value)
  return isList ? Array.from(value as Iterable<unknown>) : value
}

export const toJson = (value: unknown): string =>
  JSON.stringify(value, function (this: Record<string, unknown>, key) {
    return plain(this[key])
  })
