/** Writes a table to one file on the caller's disk. Partitions pass through a few at a time. */
import { randomUUID } from "node:crypto"
import { createWriteStream } from "node:fs"
import { mkdir, rename, rm } from "node:fs/promises"
import { dirname, resolve } from "node:path"
import { pipeline } from "node:stream/promises"
import { createGzip } from "node:zlib"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type Cluster, type Op, StoreFailed } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { invalid } from "../checks.ts"
import { dual } from "../dual.ts"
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

/** The file appears whole or not at all: its bytes go to a draft beside it, which is renamed at the end. */
const writeFile = <A, E>(
  given: string,
  items: Stream.Stream<A, E, Cluster.Cluster>,
  encode: (items: AsyncIterable<A>) => AsyncIterable<Uint8Array | string>,
) =>
  Effect.gen(function* () {
    // The program may change directory before the draft is renamed.
    const file = resolve(given)
    const draft = `${file}.${randomUUID()}.tmp`
    // The encoders pull from an iterator, which would turn the table's own failure into a mere exception.
    let failure: Effect.Effect<never, E> | undefined
    const watched = Stream.tapCause(items, (cause) => Effect.sync(() => (failure = Effect.failCause(cause))))
    const source = yield* Stream.toAsyncIterableEffect(watched)
    const write = async (signal: AbortSignal) => {
      await mkdir(dirname(file), { recursive: true })
      try {
        const sink = createWriteStream(draft, { flush: true })
        if (/\.gz$/i.test(file)) await pipeline(encode(source), createGzip(), sink, { signal })
        else await pipeline(encode(source), sink, { signal })
        await rename(draft, file)
      } finally {
        await rm(draft, { force: true })
      }
    }
    yield* Effect.callback<void, E | StoreFailed>((resume, signal) => {
      const written = write(signal).then(
        () => resume(Effect.void),
        (cause: Error) => {
          const message = `The table could not be written to ${file}: ${cause.message}. Any earlier file there is unchanged.`
          resume(failure ?? Effect.fail(new StoreFailed({ message, cause })))
        },
      )
      return Effect.promise(() => written)
    })
  })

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
      yield* writeFile(file, chunks, async function* (rows) {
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
    yield* writeFile(file, Run.batches(shaped), (batches) => encode(shaped.columns, batches))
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
