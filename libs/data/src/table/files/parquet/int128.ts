/** Polars stores a 128-bit integer as bare bytes. Only the Arrow schema that it adds to the file says what they are. */
import type { FileMetaData, SchemaElement } from "hyparquet"

const isSixteenBytes = ({ type, type_length, converted_type, logical_type }: SchemaElement): boolean =>
  type === "FIXED_LEN_BYTE_ARRAY" && type_length === 16 && !converted_type && !logical_type

/** Annotates each such field as an integer, in place. */
export const markInt128 = async ({ schema, key_value_metadata, created_by }: FileMetaData): Promise<void> => {
  const stored = key_value_metadata?.find(({ key }) => key === "ARROW:schema")?.value
  if (stored === undefined || !created_by?.startsWith("Polars") || !schema.some(isSixteenBytes)) return
  const [{ openStream }, { Int128, leavesOf }] = await Promise.all([
    import("../arrow/ipc.ts"),
    import("../arrow/types.ts"),
  ])
  const types = openStream(Buffer.from(stored, "base64")).schema.flatMap(({ type }) => leavesOf(type))
  for (const [i, leaf] of schema.filter(({ type }) => type).entries()) {
    const type = types[i]
    if (type instanceof Int128) leaf.logical_type = { type: "INTEGER", bitWidth: 128, isSigned: type.isSigned }
  }
}

/** The reader of a marked field's bytes, of which the least significant comes first. */
export const int128Reader = ({ logical_type: marked }: SchemaElement) => {
  if (marked?.type !== "INTEGER" || marked.bitWidth !== 128) return undefined
  return (bytes: Uint8Array): bigint => {
    const value = BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`)
    return marked.isSigned ? BigInt.asIntN(128, value) : value
  }
}
