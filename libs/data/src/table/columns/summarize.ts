/** Aggregates in two stages: each partition gives one row a group, and those rows are summarized again. */
import { inspect } from "node:util"
import { InvalidValue } from "tutti"
import type * as Batch from "./Batch.ts"
import * as Column from "./Column.ts"
import { type Groups, groupRows } from "./KeyTable.ts"
import { compare } from "./order.ts"

/** One column of a summary. `rows` counts rows, and the others skip missing values. */
export interface Measure {
  readonly name: string
  readonly op: "rows" | "count" | "sum" | "min" | "max" | "fold"
  readonly column: string
}

export type Combine = (left: unknown, right: unknown) => unknown

/** The measures that merge summaries which were made by `measures`. */
export const merging = (measures: ReadonlyArray<Measure>): Array<Measure> =>
  measures.map(({ name, op }) => ({ name, op: op === "rows" || op === "count" ? "sum" : op, column: name }))

/** One row for each key of the batch, in order of first appearance. `combine` serves the measures that fold. */
export const summarize = (batch: Batch.Batch, measures: ReadonlyArray<Measure>, combine?: Combine): Batch.Batch => {
  const groups = groupRows(batch.keys, batch.rows)
  const measure = ({ op, column: name }: Measure): Column.Column => {
    if (op === "rows") return count(groups, undefined)
    const column = batch.columns.get(name) ?? Column.nulls(batch.rows)
    if (op === "count") return count(groups, column)
    if (op === "fold") return fold(groups, column, combine!)
    if (column.type === "number") return op === "sum" ? sum(groups, column) : extreme(groups, column, op)
    if (op === "sum")
      return fold(groups, column, add(name), (value) => add(name)(typeof value === "bigint" ? 0n : 0, value))
    return fold(groups, column, (a, b) => (compare(b, a, op === "max") < 0 ? b : a))
  }
  return {
    rows: groups.firsts.length,
    columns: new Map(measures.map((each) => [each.name, measure(each)])),
    keys: batch.keys.map((key) => Column.take(key, groups.firsts)),
  }
}

const count = ({ ids, firsts }: Groups, column: Column.Column | undefined): Column.Column => {
  const counts = new Float64Array(firsts.length)
  const isFull = column === undefined || ("values" in column && column.valid === undefined)
  for (let row = 0; row < ids.length; row++) if (isFull || Column.valueAt(column, row) !== null) counts[ids[row]!]!++
  return Column.numbers(counts)
}

const sum = ({ ids, firsts }: Groups, { values, valid }: Column.NumericColumn): Column.Column => {
  const sums = new Float64Array(firsts.length)
  const seen = new Uint8Array(firsts.length)
  for (let row = 0; row < ids.length; row++) {
    if (!Column.isValid(valid, row)) continue
    sums[ids[row]!]! += values[row]!
    seen[ids[row]!] = 1
  }
  return whereSeen(sums, seen)
}

const extreme = ({ ids, firsts }: Groups, { values, valid }: Column.NumericColumn, op: "min" | "max") => {
  // NaN sorts last in either direction, so it wins only where there is nothing else.
  const best = new Float64Array(firsts.length).fill(NaN)
  const seen = new Uint8Array(firsts.length)
  const sign = op === "min" ? 1 : -1
  for (let row = 0; row < ids.length; row++) {
    if (!Column.isValid(valid, row)) continue
    const id = ids[row]!
    if (sign * values[row]! < sign * best[id]! || Number.isNaN(best[id])) best[id] = values[row]!
    seen[id] = 1
  }
  return whereSeen(best, seen)
}

const whereSeen = (values: Float64Array, seen: Uint8Array): Column.Column => {
  let valid: Uint8Array | undefined
  for (let id = 0; id < seen.length; id++) if (seen[id] === 0) valid = Column.markMissing(valid, id, seen.length)
  return Column.numbers(values, valid)
}

const fold = ({ ids, firsts }: Groups, column: Column.Column, combine: Combine, start = (value: unknown) => value) => {
  const results = new Array<unknown>(firsts.length).fill(null)
  for (let row = 0; row < ids.length; row++) {
    const value = Column.valueAt(column, row)
    if (value === null) continue
    const sofar = results[ids[row]!]
    results[ids[row]!] = sofar === null ? start(value) : combine(sofar, value)
  }
  return Column.fromValues(results)
}

/** Bigints add exactly, and true counts as 1. */
const add =
  (name: string): Combine =>
  (total, value) => {
    if (typeof total === "bigint" && typeof value === "bigint") return total + value
    if (typeof value === "number" || typeof value === "bigint" || typeof value === "boolean") {
      return Number(total) + Number(value)
    }
    throw new InvalidValue({
      message: `The column "${name}" holds ${inspect(value)}, which cannot be added up. Filter or map such rows first.`,
    })
  }
