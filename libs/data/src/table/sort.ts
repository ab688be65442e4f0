/** Sorts a table across the workers. This is also the shuffle that a join of two large tables rests on. */

import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { Cluster, type InvalidValue, type Owned } from "tutti"
import { operation } from "tutti/plugin"
import { invalid, shown } from "../checks.ts"
import { dual } from "../dual.ts"
import type { Row } from "./columns/Batch.ts"
import * as Order from "./columns/order.ts"
import * as Plan from "./plan/Plan.ts"
import * as Run from "./run.ts"
import { MAX_PARTITION_ROWS } from "./sources.ts"
import type { DTable } from "./Table.ts"
import * as Table from "./Table.ts"

/** Keys sampled for each partition of the result: enough to make them even to within a few tenths. */
const SAMPLES_PER_PARTITION = 32

/** A column's name for ascending order, or its name and a direction. */
export type SortBy<R extends Row> =
  (keyof R & string) | { readonly column: keyof R & string; readonly descending?: boolean }

const toKey = (key: SortBy<Row>): Effect.Effect<Order.SortKey, InvalidValue> => {
  const { column, descending = false, ...others } = typeof key === "object" && key !== null ? key : { column: key }
  return typeof descending === "boolean" && Object.keys(others).length === 0
    ? Effect.succeed({ column, descending })
    : invalid(`A table cannot be sorted by ${shown(key)}. Give a column's name, or { column, descending: true }.`)
}

/**
 * Sorts by one or more columns. Equal rows keep their order, nulls come last, and text goes by code unit.
 * The result is held in the workers' memory.
 */
export const sort: {
  <R extends Row, E>(
    order: SortBy<NoInfer<R>> | ReadonlyArray<SortBy<NoInfer<R>>>,
  ): (table: DTable<R, E>) => Owned<DTable<R, E>, E>
  <R extends Row, E>(
    table: DTable<R, E>,
    order: SortBy<NoInfer<R>> | ReadonlyArray<SortBy<NoInfer<R>>>,
  ): Owned<DTable<R, E>, E>
} = dual(
  2,
  <R extends Row, E>(
    table: DTable<R, E>,
    order: SortBy<NoInfer<R>> | ReadonlyArray<SortBy<NoInfer<R>>>,
  ): Owned<DTable<R, E>, E> =>
    Effect.gen(function* () {
      yield* Table.check(table)
      const by = yield* Effect.forEach(Table.listOf(order), toKey)
      for (const { column } of by) {
        const field = table.columns?.find(({ name }) => name === column)
        if (field !== undefined) yield* Table.checkOrder(field, "sort")
      }
      return yield* shuffle(table, by)
    }).pipe(operation),
)

/** Sorts with no regard to what the order means, as a join may: it only needs equal keys to meet. */
export const shuffle = <R extends Row, E>(
  table: DTable<R, E>,
  by: ReadonlyArray<Order.SortKey>,
): Owned<DTable<R, E>, E> =>
  Effect.flatMap(Effect.scope, (scope) =>
    Effect.gen(function* () {
      const names = by.map(({ column }) => column)
      if (table.columns) yield* Table.findColumns(table.columns, names)
      const step: Plan.Step = { op: "sort", by }
      const runs = yield* Run.persist(Table.make<R, E>(Table.extendAll(table, step), table.columns))
      yield* Table.findColumns(runs.columns, names)

      const rows = Table.knownRows(runs)!
      const workers = (yield* Cluster.available).length
      const count = Math.max(Math.min(workers, runs.partitions), Math.ceil(rows / MAX_PARTITION_ROWS))
      const every = Math.max(1, Math.floor(rows / (count * SAMPLES_PER_PARTITION)))
      const sample = Order.sort(yield* Run.collect(runs, { op: "sample", every }, { op: "select", names }), by)
      const keyAt = Order.keyReader(sample, by)
      const cut = (i: number) => (i === 0 || i === count ? undefined : keyAt(Math.floor((i * sample.rows) / count)))

      // Each partition of the result takes its range of keys from every run, straight from that run's worker.
      const parts = Array.from({ length: rows === 0 ? 0 : count }, (_, i): Table.Part => {
        const pieces = Table.extendAll(runs, { op: "between", by, from: cut(i), to: cut(i + 1) })
        const merge = (plans: ReadonlyArray<Plan.Plan>) => Plan.from({ kind: "concat", plans }, step)
        return {
          plan: merge(pieces.map(({ plan }) => plan)),
          lineage: merge(pieces.map(({ lineage }) => lineage)),
          rows: undefined,
        }
      })
      return yield* Scope.provide(Run.persist(Table.make<R, E>(parts, runs.columns)), scope)
    }).pipe(Effect.scoped),
  )
