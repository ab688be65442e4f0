/** Tables of Flechette, the Arrow library under Arquero. They have the same buffers as Apache's, by other names. */
import * as Arrow from "apache-arrow"

interface FlechetteBatch {
  readonly type: Arrow.DataType & { readonly stride?: number }
  readonly length: number
  readonly nullCount: number
  readonly validity?: Uint8Array
  readonly offsets?: Int32Array
  readonly values?: Uint8Array
  readonly typeIds?: Int8Array
  readonly data?: ReadonlyArray<Uint8Array>
  readonly children?: ReadonlyArray<FlechetteBatch>
  readonly dictionary?: { readonly data: ReadonlyArray<FlechetteBatch> }
}

/** One chunk of a column, from either library, as Apache's `Data`. It shares the buffers. */
export const adopt = (chunk: Arrow.Data | FlechetteBatch): Arrow.Data => {
  if ("getValid" in chunk) return chunk
  const { type, length, nullCount, offsets, values, validity, typeIds, children, dictionary } = chunk
  return new Arrow.Data(
    Object.create(type, { listSize: { value: type.stride }, byteWidth: { value: type.stride } }),
    0,
    length,
    nullCount,
    [offsets, values, validity, typeIds] as never,
    children?.map(adopt),
    dictionary && new Arrow.Vector(dictionary.data.map(adopt)),
    chunk.data,
  )
}
