/** Operations that give one table for another, row by row. On groups, each row keeps the key that it had. */

import * as Effect from "effect/Effect"
import { type Op, type Owned, Task, type Work } from "tutti"
import { operation } from "tutti/plugin"
import { dual } from "../dual.ts"
import type { Row } from "./columns/Batch.ts"
import type { FailureOf, Grouped, RowOf } from "./groups.ts"
import * as Groups from "./groups.ts"
import * as Run from "./run.ts"
import type { AnyTable, DTable } from "./Table.ts"
import * as Table from "./Table.ts"

type Either<E> = AnyTable<E> | Grouped<unknown, Row, E>

/** What work that gives rows of `R`, and fails with `E`, makes of a table or of groups. */
type Applied<S, R extends Row, E> = Owned<
  S extends Grouped<infer K, Row, unknown> ? Grouped<K, R, FailureOf<S> | E> : DTable<R, FailureOf<S> | E>,
  FailureOf<S> | E
>

const applying = <E>(source: Either<E>, op: "map" | "filter", work: Work<Row, unknown, E>): Owned<Either<E>, E> =>
  Effect.gen(function* () {
    const before = yield* Run.shaped(Groups.isGrouped(source) ? source.state.table : source)
    const parts = Table.extendAll(before, { op, work: yield* Task.portable(work) })
    const table = yield* Run.settle(Table.make<Row, E>(parts, op === "filter" ? before.columns : undefined))
    if (!Groups.isGrouped(source)) return table
    const unfiltered = source.state.unfiltered ?? (op === "filter" ? before : undefined)
    return Groups.make(source.by, { ...source.state, table, unfiltered })
  })

/** The row that `work` gives for each row. Over files it runs whenever a partition is needed, so keep it pure. */
export const map: {
  <S extends Either<unknown>, R extends Row, E = never>(work: Work<RowOf<S>, R, E>): (source: S) => Applied<S, R, E>
  <R extends Row, E, S extends Row, E2 = never>(
    table: DTable<R, E>,
    work: Work<NoInfer<R>, S, E2>,
  ): Owned<DTable<S, E | E2>, E | E2>
  <K, R extends Row, E, S extends Row, E2 = never>(
    grouped: Grouped<K, R, E>,
    work: Work<NoInfer<R>, S, E2>,
  ): Owned<Grouped<K, S, E | E2>, E | E2>
} = dual(
  2,
  <E>(source: Either<E>, work: Work<Row, Row, E>): Owned<Either<E>, E> => operation(applying(source, "map", work)),
)

/** The rows that `work` accepts. A partition or a group that is left empty stays, until `trim`. */
export const filter: {
  <S extends Either<unknown>, E = never>(work: Work<RowOf<S>, boolean, E>): (source: S) => Applied<S, RowOf<S>, E>
  <R extends Row, E, E2 = never>(
    table: DTable<R, E>,
    work: Work<NoInfer<R>, boolean, E2>,
  ): Owned<DTable<R, E | E2>, E | E2>
  <K, R extends Row, E, E2 = never>(
    grouped: Grouped<K, R, E>,
    work: Work<NoInfer<R>, boolean, E2>,
  ): Owned<Grouped<K, R, E | E2>, E | E2>
} = dual(
  2,
  <E>(source: Either<E>, work: Work<Row, boolean, E>): Owned<Either<E>, E> =>
    operation(applying(source, "filter", work)),
)

/** These columns, in this order. The result is a view, and copies nothing. */
export const select: {
  <C extends string>(
    names: C | ReadonlyArray<C>,
  ): <R extends Row & Record<C, unknown>, E>(table: DTable<R, E>) => Op<DTable<Pick<R, C>, E>, E>
  <R extends Row, E, C extends keyof R & string>(
    table: DTable<R, E>,
    names: C | ReadonlyArray<C>,
  ): Op<DTable<Pick<R, C>, E>, E>
} = dual(
  2,
  <R extends Row, E, C extends keyof R & string>(
    table: DTable<R, E>,
    names: C | ReadonlyArray<C>,
  ): Op<DTable<Pick<R, C>, E>, E> =>
    Effect.gen(function* () {
      const shaped = yield* Run.shaped(table)
      const columns = yield* Table.findColumns(shaped.columns, [...new Set(Table.listOf(names))])
      return Table.make<Pick<R, C>, E>(Table.extendAll(shaped, Table.selecting(columns)), columns)
    }).pipe(operation),
)

/** Drops the partitions that are empty and, of groups, the keys that have no rows. */
export function trim<R extends Row, E>(table: DTable<R, E>): Op<DTable<R, E>, E>
export function trim<K, R extends Row, E>(grouped: Grouped<K, R, E>): Op<Grouped<K, R, E>, E>
export function trim<E>(source: Either<E>): Op<Either<E>, E> {
  return operation(
    Effect.map(Run.counted(Groups.isGrouped(source) ? source.state.table : source), ({ parts, columns }) => {
      const table = Table.make<Row, E>(
        parts.filter(({ rows }) => rows !== 0),
        columns,
      )
      return Groups.isGrouped(source)
        ? Groups.make(source.by, { ...source.state, table, unfiltered: undefined })
        : table
    }),
  )
}

/**
 * Computes a table now, and keeps it in the workers' memory until the scope closes. It is for a table over files that
 * fits, and is used more than once. A partition whose worker is lost is read from its file again.
 */
export const persist = <R extends Row, E>(table: DTable<R, E>): Owned<DTable<R, E>, E> => operation(Run.persist(table))
