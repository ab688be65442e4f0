/** Brings a table's rows, or facts about them, to the caller. */

import type * as Arrow from "apache-arrow"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type Cluster, type ClusterError, InvalidValue, type Op } from "tutti"
import { operation } from "tutti/plugin"
import type { Row } from "./columns/Batch.ts"
import * as Batch from "./columns/Batch.ts"
import { toValues } from "./columns/Column.ts"
import * as Run from "./run.ts"
import type { DTable } from "./Table.ts"
import * as Table from "./Table.ts"

/** The name and type of each column. After a `map` or a loader over files, finding them takes a pass over the rows. */
export const columns = <E>(table: DTable<Row, E>): Op<ReadonlyArray<Batch.Field>, E> =>
  operation(Effect.map(Run.shaped(table), (shaped) => shaped.columns))

/** The number of rows. */
export const count = <E>(table: DTable<Row, E>): Op<number, E> =>
  operation(Effect.map(Run.counted(table), (counted) => Table.knownRows(counted)!))

/** Rows of batches that may each lack some of the columns. */
const rowsOf = <R extends Row>(batches: ReadonlyArray<Batch.Batch>): Array<R> => {
  const names = Batch.mergeFields(batches.map(Batch.fieldsOf)).map(({ name }) => name)
  return batches.flatMap((batch) => Batch.toRows(Batch.select(batch, names)) as Array<R>)
}

/** All rows, in order. */
export const toRows = <R extends Row, E>(table: DTable<R, E>): Op<Array<R>, E> =>
  operation(Effect.map(Stream.runCollect(Run.batches(table)), rowsOf<R>))

/** An array for each column. */
export const toColumns = <R extends Row, E>(table: DTable<R, E>): Op<{ [K in keyof R]: Array<R[K]> }, E> =>
  operation(
    Effect.map(Run.collect(table), (batch) => {
      const names = table.columns?.map(({ name }) => name) ?? [...batch.columns.keys()]
      const entries = names.map((name) => [name, toValues(Batch.column(batch, name))])
      return Object.fromEntries(entries)
    }),
  )

/** An Apache Arrow table, with a record batch for each partition. Mixed and nested values become text. */
export const toArrow = <E>(table: DTable<Row, E>): Op<Arrow.Table, E> =>
  Effect.gen(function* () {
    const { toTable } = yield* Effect.promise(() => import("./files/arrow.ts"))
    const batches = yield* Stream.runCollect(Run.batches(table))
    return yield* Effect.try({
      try: () => toTable(table.columns ?? Batch.mergeFields(batches.map(Batch.fieldsOf)), batches),
      catch: (error) => new InvalidValue({ message: `Arrow cannot hold the table: ${(error as Error).message}.` }),
    })
  }).pipe(operation)

/** The rows in order. Partitions are computed as the stream is pulled, a few ahead. */
export const toStream = <R extends Row, E>(table: DTable<R, E>): Stream.Stream<R, E | ClusterError, Cluster.Cluster> =>
  Stream.unwrap(Effect.map(Run.shaped(table), (shaped) => Run.batches(shaped))).pipe(
    Stream.flatMap((batch) => Stream.fromArray(Batch.toRows(batch) as Array<R>)),
  )

/** The first rows. Only as many partitions are read as it takes, once the columns are known. */
export const head = <R extends Row, E>(table: DTable<R, E>, rows = 5): Op<Array<R>, E> =>
  Effect.gen(function* () {
    yield* Table.check(table)
    yield* Table.checkCount("rows", rows, 0)
    // Which columns a `map` gives must not depend on where a partition ends. A loader's partitions are its files.
    const { parts } = table.parts.some(({ plan }) => plan.steps.length > 0) ? yield* Run.shaped(table) : table
    const batches: Array<Batch.Batch> = []
    for (let i = 0, left = rows; left > 0 && i < parts.length; left -= batches[i++]!.rows) {
      batches.push(yield* Run.collect(Table.make<R, E>([parts[i]!], undefined), { op: "head", rows: left }))
    }
    return rowsOf<R>(batches)
  }).pipe(operation)
