/** When two keys are the same, and which comes first. Grouping, joining and sorting all agree through this file. */
import * as Batch from "./Batch.ts"
import * as Column from "./Column.ts"

/** The values of one row's key columns. */
export type Key = ReadonlyArray<unknown>

export interface SortKey {
  readonly column: string
  readonly descending: boolean
}

/** A text that is equal for two values exactly when they have the same type and content. */
export const canonical = (value: unknown): string => {
  if (value === null || value === undefined) return "null"
  if (typeof value === "string") return JSON.stringify(value)
  if (typeof value === "bigint") return `${value}n`
  if (typeof value !== "object" || value instanceof RegExp) return String(value)
  if (value instanceof Date) return `Date(${value.getTime()})`
  if (Array.isArray(value)) return `[${value.map(canonical)}]`
  if (value instanceof ArrayBuffer) return `ArrayBuffer(${new Uint8Array(value)})`
  if (ArrayBuffer.isView(value)) return `${Object.prototype.toString.call(value)}(${Object.values(value)})`
  if (value instanceof Map || value instanceof Set)
    return `${value.constructor.name}(${[...value].map(canonical).sort()})`
  return `{${Object.entries(value).map(canonical).sort()}}`
}

const RANK = { boolean: 0, number: 1, bigint: 2, date: 3, text: 4, object: 5, mixed: 5, null: 7 } as const
const NAN_RANK = 6

const rankOf = (value: unknown): number => (Number.isNaN(value) ? NAN_RANK : RANK[Column.typeOf(value)])

const comparable = (value: unknown): string | number | bigint => {
  if (typeof value === "string" || typeof value === "number" || typeof value === "bigint") return value
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? Infinity : value.getTime()
  return canonical(value)
}

/** A total order: by type, then by value, and text by code unit. NaN and null come last in either direction. */
export const compare = (a: unknown, b: unknown, descending = false): number => {
  const left = rankOf(a)
  const right = rankOf(b)
  if (left >= NAN_RANK || right >= NAN_RANK) return left - right
  const x = comparable(a)
  const y = comparable(b)
  const order = left - right || (x < y ? -1 : x > y ? 1 : 0)
  return descending ? -order : order
}

export const compareKeys = (a: Key, b: Key, by: ReadonlyArray<SortKey>): number => {
  for (let i = 0; i < by.length; i++) {
    const order = compare(a[i], b[i], by[i]!.descending)
    if (order !== 0) return order
  }
  return 0
}

export const ascending = (names: ReadonlyArray<string>): Array<SortKey> =>
  names.map((column) => ({ column, descending: false }))

/** Reads the keys of a batch's rows. */
export const keyReader = (batch: Batch.Batch, by: ReadonlyArray<SortKey>): ((row: number) => Key) => {
  const columns = by.map(({ column }) => Batch.column(batch, column))
  return (row) => columns.map((column) => Column.valueAt(column, row))
}

/** Numbers that ascend as the column should, so that a sort compares nothing but numbers. */
const ranks = (column: Column.Column, descending: boolean): Float64Array => {
  if ("values" in column && column.valid === undefined && !column.values.includes(NaN)) {
    return descending ? column.values.map((value) => -value) : column.values
  }
  const items = column.type === "text" ? column.dictionary : Column.toValues(column)
  const sorted = items.map((_, i) => i).sort((i, j) => compare(items[i], items[j], descending))
  const rank = new Float64Array(items.length)
  for (let i = 1; i < sorted.length; i++) {
    rank[sorted[i]!] = compare(items[sorted[i - 1]!], items[sorted[i]!]) === 0 ? rank[sorted[i - 1]!]! : i
  }
  return column.type === "text" ? new Float64Array(column.codes).map((code) => rank[code] ?? Infinity) : rank
}

/** A stable sort. */
export const sort = (batch: Batch.Batch, by: ReadonlyArray<SortKey>): Batch.Batch => {
  const keys = by.map(({ column, descending }) => ranks(Batch.column(batch, column), descending))
  // An Array's sort merges runs that are already in order, as the pieces of a shuffle are.
  const order = Array.from(Batch.range(0, batch.rows)).sort((i, j) => {
    for (const key of keys) if (key[i] !== key[j]) return key[i]! < key[j]! ? -1 : 1
    return 0
  })
  return Batch.take(batch, new Int32Array(order))
}

/** How many rows of a sorted batch come before `key`, or with `inclusive` do not come after it. */
export const rowsBefore = (batch: Batch.Batch, by: ReadonlyArray<SortKey>, key: Key, inclusive = false): number => {
  const keyAt = keyReader(batch, by)
  let low = 0
  let high = batch.rows
  while (low < high) {
    const middle = (low + high) >>> 1
    const order = compareKeys(keyAt(middle), key, by)
    if (order < 0 || (inclusive && order === 0)) low = middle + 1
    else high = middle
  }
  return low
}

/** The rows with the first and the last key in the order, of a batch that need not be sorted. */
export const extremes = (batch: Batch.Batch, by: ReadonlyArray<SortKey>): Int32Array => {
  const keyAt = keyReader(batch, by)
  let first = 0
  let last = 0
  for (let row = 1; row < batch.rows; row++) {
    const key = keyAt(row)
    if (compareKeys(key, keyAt(last), by) > 0) last = row
    else if (compareKeys(key, keyAt(first), by) < 0) first = row
  }
  return new Int32Array(batch.rows === 0 ? [] : [first, last])
}
