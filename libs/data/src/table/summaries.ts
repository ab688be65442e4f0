/** Aggregates and folds. The workers summarize their partitions, and the caller merges those summaries in order. */
import { inspect } from "node:util"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type Op, Task } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { invalid } from "../checks.ts"
import { dual } from "../dual.ts"
import type { Row } from "./columns/Batch.ts"
import * as Batch from "./columns/Batch.ts"
import { valueAt } from "./columns/Column.ts"
import { type Combine, type Measure, merging, summarize } from "./columns/summarize.ts"
import type { FailureOf, RowOf } from "./groups.ts"
import { type Grouped, isGrouped } from "./groups.ts"
import { checked } from "./plan/compute.ts"
import * as Run from "./run.ts"
import type { AnyTable, DTable } from "./Table.ts"
import * as Table from "./Table.ts"

/** Summaries wait until they have this many rows more than twice the merged ones, so that merging stays linear. */
const WAITING_ROWS = 65_536

type Source<E> = AnyTable<E> | Grouped<unknown, Row, E>

/** One row for each group, or one in all. */
const summary = <E>(source: Source<E>, measures: ReadonlyArray<Measure>, combine?: Combine): Op<Batch.Batch, E> =>
  Effect.gen(function* () {
    const { table, unfiltered } = isGrouped(source) ? source.state : { table: source, unfiltered: undefined }
    const portable = combine && (yield* Task.portable(combine as (input: unknown) => unknown))
    // The groups that a filter has emptied come first as bare keys, which also keeps every group in its place.
    const keys = unfiltered ? Run.batches(unfiltered, { op: "summarize", measures: [] }) : Stream.empty
    const summaries = Stream.concat(keys, Run.batches(table, { op: "summarize", measures, combine: portable }))
    let waiting: Array<Batch.Batch> = []
    let rows = 0
    const merge = checked(() => {
      waiting = [summarize(Batch.concat(waiting), merging(measures), combine)]
      rows = waiting[0]!.rows
      return waiting[0]!
    })
    yield* Stream.runForEach(summaries, (batch) => {
      waiting.push(batch)
      rows += batch.rows
      return rows > 2 * waiting[0]!.rows + WAITING_ROWS ? Effect.asVoid(merge) : Effect.void
    })
    return yield* merge
  })

type Output = readonly [name: string, value: (cell: (measure: string) => unknown) => unknown]

/** Rows of the key columns and the outputs. */
const toRows = (
  batch: Batch.Batch,
  by: ReadonlyArray<string> | undefined,
  outputs: ReadonlyArray<Output>,
): Array<Row> =>
  Array.from({ length: by ? batch.rows : 1 }, (_, row) => {
    const cell = (measure: string) => (row < batch.rows ? valueAt(batch.columns.get(measure)!, row) : null)
    const keys = (by ?? []).map((name, i) => [name, valueAt(batch.keys[i]!, row)])
    return Object.fromEntries([...keys, ...outputs.map(([name, value]) => [name, value(cell)])])
  })

const checkNames = (by: ReadonlyArray<string> | undefined, names: ReadonlyArray<string>) => {
  const clash = names.find((name) => by?.includes(name))
  return clash === undefined
    ? Effect.void
    : invalid(`"${clash}" is the name of a key column of the result. Choose another.`)
}

/** `["count"]` counts rows. The others take a column and skip its nulls. */
export type Aggregate<R extends Row = Row> =
  readonly ["count"] | readonly ["count" | "sum" | "mean" | "min" | "max", keyof R & string]

type Aggregated<R extends Row, A extends Record<string, Aggregate<R>>> = {
  -readonly [N in keyof A]: A[N] extends readonly ["min" | "max", infer C extends keyof R]
    ? R[C] | null
    : A[N] extends readonly ["sum", infer C extends keyof R]
      ? number | (0 extends 1 & R[C] ? never : Extract<R[C], bigint>)
      : A[N][0] extends "count"
        ? number
        : number | null
}

const OPS = ["count", "sum", "mean", "min", "max"]

const checkAggregate = Effect.fnUntraced(function* (
  columns: ReadonlyArray<Batch.Field>,
  name: string,
  entry: Aggregate,
) {
  if (!Array.isArray(entry) || !OPS.includes(entry[0]) || (entry[0] !== "count" && entry[1] === undefined)) {
    const forms = `Write ["count"], or one of ${OPS.join(", ")} with a column, as in ["sum", "price"].`
    return yield* invalid(`The aggregate "${name}" is ${inspect(entry)}. ${forms}`)
  }
  const [op, ...names] = entry
  const [column] = yield* Table.findColumns(columns, names)
  if ((op === "sum" || op === "mean") && column?.note !== undefined) {
    return yield* invalid(`The column "${column.name}" is text, so it has no ${op}.\n${column.note}`)
  }
  if (op === "min" || op === "max") yield* Table.checkOrder(column!, op)
})

/**
 * One row a group: its key columns, and a column for each entry, as in `{ total: ["sum", "v"], n: ["count"] }`.
 * A table that is not grouped gives one row. Of no values, the sum is 0 and the mean, min and max are null.
 */
export const aggregate: {
  <S extends Source<unknown>, const A extends Record<string, Aggregate<RowOf<S>>>>(
    aggregates: A,
  ): (
    source: S,
  ) => Op<S extends AnyTable ? Aggregated<RowOf<S>, A> : Array<Aggregated<RowOf<S>, A> & Row>, FailureOf<S>>
  <R extends Row, E, const A extends Record<string, Aggregate<R>>>(
    grouped: Grouped<unknown, R, E>,
    aggregates: A,
  ): Op<Array<Aggregated<R, A> & Row>, E>
  <R extends Row, E, const A extends Record<string, Aggregate<R>>>(
    table: DTable<R, E>,
    aggregates: A,
  ): Op<Aggregated<R, A>, E>
} = dual(
  2,
  <E>(source: Source<E>, aggregates: Record<string, Aggregate>): Op<Row | Array<Row>, E> =>
    Effect.gen(function* () {
      const by = isGrouped(source) ? source.by : undefined
      const { columns } = yield* Run.shaped(isGrouped(source) ? source.state.table : source)
      yield* checkNames(by, Object.keys(aggregates))
      const measures = new Map<string, Measure>()
      const need = (op: Measure["op"], column = "") => {
        const name = `${op} of ${column}`
        measures.set(name, { name, op, column })
        return name
      }
      const outputs: Array<Output> = []
      for (const [name, entry] of Object.entries(aggregates)) {
        yield* checkAggregate(columns, name, entry)
        const [op, column] = entry
        if (op === "mean") {
          const [sum, count] = [need("sum", column), need("count", column)]
          outputs.push([name, (cell) => (cell(count) ? Number(cell(sum)) / Number(cell(count)) : null)])
        } else {
          const measure = need(column === undefined ? "rows" : op, column)
          outputs.push([name, (cell) => cell(measure) ?? (op === "min" || op === "max" ? null : 0)])
        }
      }
      const rows = toRows(yield* summary(source, [...measures.values()]), by, outputs)
      return by ? rows : rows[0]!
    }).pipe(operation),
)

/** Which columns `reduce` folds. */
export interface ReduceOptions<C> {
  /** Default: all, except the key columns of groups. */
  readonly columns?: ReadonlyArray<C> | undefined
}

type Folded<R extends Row, C extends keyof R> = { [N in C]: R[N] | null }

/**
 * Folds each named column with `combine`, which is associative and need not be commutative. Nulls are skipped, and a
 * column of nothing else gives null. Groups give one row each, with their key columns.
 */
export const reduce: {
  <S extends Source<unknown>, C extends keyof RowOf<S> & string = keyof RowOf<S> & string>(
    combine: (left: NonNullable<RowOf<S>[C]>, right: NonNullable<RowOf<S>[C]>) => RowOf<S>[C],
    options?: ReduceOptions<C>,
  ): (source: S) => Op<S extends AnyTable ? Folded<RowOf<S>, C> : Array<Folded<RowOf<S>, C> & Row>, FailureOf<S>>
  <R extends Row, E, C extends keyof R & string = keyof R & string>(
    table: DTable<R, E>,
    combine: (left: NonNullable<R[C]>, right: NonNullable<R[C]>) => R[C],
    options?: ReduceOptions<C>,
  ): Op<Folded<R, C>, E>
  <R extends Row, E, C extends keyof R & string = keyof R & string>(
    grouped: Grouped<unknown, R, E>,
    combine: (left: NonNullable<R[C]>, right: NonNullable<R[C]>) => R[C],
    options?: ReduceOptions<C>,
  ): Op<Array<Folded<R, C> & Row>, E>
} = dual(
  2,
  <E>(source: Source<E>, combine: Combine, options: ReduceOptions<string> = {}): Op<Row | Array<Row>, E> =>
    Effect.gen(function* () {
      warnOfUnknownOptions("DTable.reduce", options, { columns: true })
      const by = isGrouped(source) ? source.by : undefined
      const { columns } = yield* Run.shaped(isGrouped(source) ? source.state.table : source)
      const names = options.columns ?? columns.map(({ name }) => name).filter((name) => !by?.includes(name))
      yield* Table.findColumns(columns, names)
      yield* checkNames(by, names)
      const folded = yield* summary(
        source,
        names.map((name) => ({ name, op: "fold", column: name })),
        combine,
      )
      const rows = toRows(
        folded,
        by,
        names.map((name) => [name, (cell) => cell(name)]),
      )
      return by ? rows : rows[0]!
    }).pipe(operation),
  { hasOptions: true },
)
