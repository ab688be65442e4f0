/** What Arrow and Parquet files have in common: they state their types, and can be read a chunk at a time. */
import * as Batch from "../columns/Batch.ts"
import * as Column from "../columns/Column.ts"
import type { Source } from "./Source.ts"

/** The record batches or the rows from <= i < to. */
export interface Chunk {
  readonly from: number
  readonly to: number
}

export interface Contents {
  readonly fields: ReadonlyArray<Batch.Field>
  /** Columns of 64-bit integers or decimals, which are read as bigints or text until all are known to fit a number. */
  readonly exact: ReadonlyArray<string>
  readonly chunks: ReadonlyArray<Chunk>
}

export interface Columnar {
  contents(source: Source, blockSize: number): Promise<Contents>
  read(source: Source, chunk: Chunk, names: ReadonlyArray<string>): Promise<Batch.Batch>
  /** The bytes of a file that holds these batches. */
  encode(fields: ReadonlyArray<Batch.Field>, batches: AsyncIterable<Batch.Batch>): AsyncIterable<Uint8Array>
}

/** The libraries are large, so a worker loads one only when it meets its format. */
export const columnar = (format: "arrow" | "parquet"): Promise<Columnar> =>
  format === "arrow" ? import("./arrow.ts") : import("./parquet.ts")

/** Joins neighbouring pieces of a file until each chunk has `blockSize` bytes. */
export const toChunks = (pieces: ReadonlyArray<{ length: number; bytes: number }>, blockSize: number): Array<Chunk> => {
  const chunks: Array<Chunk> = []
  let [from, to, bytes] = [0, 0, 0]
  for (const piece of pieces) {
    to += piece.length
    bytes += piece.bytes
    if (bytes < blockSize) continue
    chunks.push({ from, to })
    ;[from, bytes] = [to, 0]
  }
  return to > from ? [...chunks, { from, to }] : chunks
}

/** The exact text of `digits` × 10 ^ -scale. */
export const decimalText = (digits: bigint, scale: number): string => {
  if (scale <= 0) return String(digits * 10n ** BigInt(-scale))
  const text = String(digits < 0n ? -digits : digits).padStart(scale + 1, "0")
  return `${digits < 0n ? "-" : ""}${text.slice(0, -scale)}.${text.slice(-scale)}`
}

/** Any decimal of this many digits survives a trip through a double. */
const DOUBLE_DIGITS = 15

/** Whether numbers can stand for all the values of an exact column. */
export const fitsNumbers = (column: Column.Column): boolean =>
  Column.toValues(column).every((value) =>
    typeof value === "string"
      ? value.replace(/\D/g, "").replace(/^0+|0+$/g, "").length <= DOUBLE_DIGITS
      : Number.isSafeInteger(Number(value)),
  )

/** Turns the named exact columns into numbers. */
export const narrow = (batch: Batch.Batch, names: ReadonlyArray<string>): Batch.Batch => {
  const asNumbers = (column: Column.Column) =>
    Column.fromValues(Column.toValues(column).map((value) => (value === null ? null : Number(value))))
  return Batch.make(
    batch.rows,
    [...batch.columns].map(([name, column]) => [name, names.includes(name) ? asNumbers(column) : column]),
  )
}

/** Both formats would wrap a larger bigint around in silence. */
export const checkInt64 = (name: string, values: ReadonlyArray<unknown>): void => {
  const large = values.find((value) => typeof value === "bigint" && BigInt.asIntN(64, value) !== value)
  if (large !== undefined) throw new RangeError(`${large} in "${name}" needs more than 64 bits. Map it to text first`)
}
