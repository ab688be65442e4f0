/** Writes a table to one file on the caller's disk. Partitions pass through a few at a time. */
import * as Effect from "effect/Effect"
import type { Op, StoreFailed } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { invalid } from "../checks.ts"
import { dual } from "../dual.ts"
import { writeFile } from "../writeFile.ts"
import type { Row } from "./columns/Batch.ts"
import { columnar } from "./files/Columnar.ts"
import { formatHeader } from "./files/csv/format.ts"
import { isDelimiter } from "./options.ts"
import { csvOf } from "./plan/compute.ts"
import * as Run from "./run.ts"
import type { DTable } from "./Table.ts"

/** How `writeCsv` writes cells. */
export interface WriteCsvOptions {
  /** Default: a tab for a .tsv file, and otherwise a comma. */
  readonly delimiter?: string | undefined
  /** Whether text that a spreadsheet would run as a formula gets a `'` before it. Default: true. */
  readonly escapeFormulas?: boolean | undefined
}

/** Writes UTF-8 CSV, zipped if the name ends in .gz. Null is an empty cell, and the empty text is `""`. */
export const writeCsv: {
  (file: string, options?: WriteCsvOptions): <E>(table: DTable<Row, E>) => Op<void, E | StoreFailed>
  <E>(table: DTable<Row, E>, file: string, options?: WriteCsvOptions): Op<void, E | StoreFailed>
} = dual(
  2,
  <E>(table: DTable<Row, E>, file: string, options: WriteCsvOptions = {}): Op<void, E | StoreFailed> =>
    Effect.gen(function* () {
      warnOfUnknownOptions("DTable.writeCsv", options, { delimiter: true, escapeFormulas: true })
      const { delimiter = /\.tsv(\.gz)?$/i.test(file) ? "\t" : ",", escapeFormulas = true } = options
      if (!isDelimiter(delimiter)) return yield* invalid('`delimiter` must be one ASCII character, such as ";".')
      const style = { delimiter, escapeFormulas }
      const shaped = yield* Run.shaped(table)
      const fields = shaped.columns
      const names = fields.map(({ name }) => name)
      const chunks = Run.results(shaped, csvOf, (plan) => ({ plan, fields, style }))
      yield* writeFile("table", file, chunks, async function* (rows) {
        yield formatHeader(names, style)
        yield* rows
      })
    }).pipe(operation),
  { hasOptions: true },
)

const writeColumnar = <E>(
  format: "arrow" | "parquet",
  table: DTable<Row, E>,
  file: string,
): Op<void, E | StoreFailed> =>
  Effect.gen(function* () {
    const shaped = yield* Run.shaped(table)
    const { encode } = yield* Effect.promise(() => columnar(format))
    yield* writeFile("table", file, Run.batches(shaped), (batches) => encode(shaped.columns, batches))
  })

/** Writes an Arrow IPC file (Feather version 2). Mixed and nested values become text. */
export const writeArrow: {
  (file: string): <E>(table: DTable<Row, E>) => Op<void, E | StoreFailed>
  <E>(table: DTable<Row, E>, file: string): Op<void, E | StoreFailed>
} = dual(
  2,
  <E>(table: DTable<Row, E>, file: string): Op<void, E | StoreFailed> => operation(writeColumnar("arrow", table, file)),
)

/** Writes a Parquet file, compressed with Snappy. Mixed and nested values become JSON. */
export const writeParquet: {
  (file: string): <E>(table: DTable<Row, E>) => Op<void, E | StoreFailed>
  <E>(table: DTable<Row, E>, file: string): Op<void, E | StoreFailed>
} = dual(
  2,
  <E>(table: DTable<Row, E>, file: string): Op<void, E | StoreFailed> =>
    operation(writeColumnar("parquet", table, file)),
)
