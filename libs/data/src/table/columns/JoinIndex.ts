/** The right side of a join, indexed by key. */
import * as Column from "./Column.ts"
import { KeyTable } from "./KeyTable.ts"

/** Pairs of rows that match, in the left side's order and then the right's. */
export interface Matches {
  /** Absent when each left row appears exactly once: its columns then need no copy. */
  readonly left: Int32Array | undefined
  /** -1 beside a left row that was kept without a match. */
  readonly right: Int32Array
}

export class JoinIndex {
  #keys = new KeyTable()
  /** For each key its first row, or -1 if it has a null, which matches nothing. */
  #first: Int32Array
  /** For each row the next with its key, or -1. Unique keys need none, and are matched in one pass. */
  #next: Int32Array | undefined

  constructor(columns: ReadonlyArray<Column.Column>) {
    const ids = this.#keys.add(columns)
    this.#first = new Int32Array(this.#keys.size).fill(-1)
    for (let row = ids.length - 1; row >= 0; row--) {
      if (columns.some((column) => Column.valueAt(column, row) === null)) continue
      const later = this.#first[ids[row]!]!
      if (later >= 0) (this.#next ??= new Int32Array(ids.length).fill(-1))[row] = later
      this.#first[ids[row]!] = row
    }
  }

  match(keys: ReadonlyArray<Column.Column>, keepUnmatched: boolean): Matches {
    const firsts = this.#keys.find(keys)
    const next = this.#next
    let unmatched = 0
    for (let row = 0; row < firsts.length; row++) {
      if (firsts[row]! >= 0) firsts[row] = this.#first[firsts[row]!]!
      if (firsts[row]! < 0) unmatched++
    }
    if (next === undefined && (keepUnmatched || unmatched === 0)) return { left: undefined, right: firsts }

    let count = firsts.length - (keepUnmatched ? 0 : unmatched)
    for (let row = 0; next !== undefined && row < firsts.length; row++) {
      for (let at = firsts[row]!; at >= 0 && next[at]! >= 0; at = next[at]!) count++
    }
    const left = new Int32Array(count)
    const right = new Int32Array(count)
    for (let row = 0, out = 0; row < firsts.length; row++) {
      let at = firsts[row]!
      if (at < 0 && !keepUnmatched) continue
      do {
        left[out] = row
        right[out++] = at
        at = next === undefined || at < 0 ? -1 : next[at]!
      } while (at >= 0)
    }
    return { left, right }
  }
}

/** Key columns that stay on a worker are indexed once, however many partitions are joined with them. */
const indexes = new WeakMap<Column.Column, { readonly keys: ReadonlyArray<Column.Column>; readonly index: JoinIndex }>()

export const indexOf = (keys: ReadonlyArray<Column.Column>): JoinIndex => {
  const known = indexes.get(keys[0]!)
  if (known?.keys.length === keys.length && known.keys.every((key, i) => key === keys[i])) return known.index
  const index = new JoinIndex(keys)
  indexes.set(keys[0]!, { keys, index })
  return index
}
