/** Numbers distinct keys 0, 1, 2, ... in order of first appearance: the hot path of grouping and of joins. */
import * as Column from "./Column.ts"
import { canonical } from "./order.ts"

/** The id of a key that was looked for and is not there. */
const ABSENT = -1
/** Two ids are paired as `a * PAIR + b`, which a double holds exactly for up to this many keys. */
const PAIR = 2 ** 26

const scratch = new Float64Array(1)
const halves = new Int32Array(scratch.buffer)

const hash = (value: number): number => {
  scratch[0] = value
  const mixed = Math.imul(halves[1]! ^ Math.imul(halves[0]!, 0x85ebca6b), 0x9e3779b1)
  return Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b)
}

/** Ids for the values of one column. Numbers, the common case, go by open addressing: a Map boxes each fraction. */
class ValueTable {
  size = 0
  /** Pairs of a number and its id plus one, side by side so that a probe touches one cache line. */
  #slots = new Float64Array(2 * 16)
  #shift = 28
  #texts = new Map<unknown, number>()
  #others = new Map<unknown, number>()

  idsOf(column: Column.Column, add: boolean): Int32Array {
    const ids = new Int32Array(Column.lengthOf(column))
    if (column.type === "number") {
      const { values, valid } = column
      for (let row = 0; row < ids.length; row++) {
        ids[row] = Column.isValid(valid, row) ? this.ofNumber(values[row]!, add) : this.#of(null, add)
      }
    } else if (column.type === "text") {
      const { codes, dictionary } = column
      const known = new Int32Array(dictionary.length + 1).fill(ABSENT - 1)
      for (let row = 0; row < ids.length; row++) {
        const entry = codes[row]! + 1
        if (known[entry]! < ABSENT) known[entry] = this.#of(entry === 0 ? null : dictionary[entry - 1], add)
        ids[row] = known[entry]!
      }
    } else {
      for (let row = 0; row < ids.length; row++) ids[row] = this.#of(Column.valueAt(column, row), add)
    }
    return ids
  }

  ofNumber(value: number, add: boolean): number {
    if (Number.isNaN(value)) return this.#inMap(this.#others, value, add)
    // Adding zero turns -0 into 0.
    const slot = this.#slotOf(value + 0)
    const id = this.#slots[slot + 1]! - 1
    if (id !== ABSENT || !add) return id
    this.#slots[slot] = value + 0
    this.#slots[slot + 1] = ++this.size
    if (this.size * 4 > this.#slots.length) this.#grow()
    return this.size - 1
  }

  #slotOf(value: number): number {
    const slots = this.#slots
    let slot = (hash(value) >>> this.#shift) << 1
    while (slots[slot + 1] !== 0 && slots[slot] !== value) slot = (slot + 2) & (slots.length - 1)
    return slot
  }

  #grow(): void {
    const old = this.#slots
    this.#slots = new Float64Array(old.length * 2)
    this.#shift--
    for (let i = 0; i < old.length; i += 2) {
      if (old[i + 1] === 0) continue
      const slot = this.#slotOf(old[i]!)
      this.#slots[slot] = old[i]!
      this.#slots[slot + 1] = old[i + 1]!
    }
  }

  #of(value: unknown, add: boolean): number {
    if (typeof value === "number") return this.ofNumber(value, add)
    if (typeof value === "string") return this.#inMap(this.#texts, value, add)
    return this.#inMap(this.#others, typeof value === "object" && value !== null ? canonical(value) : value, add)
  }

  #inMap(map: Map<unknown, number>, key: unknown, add: boolean): number {
    const id = map.get(key)
    if (id !== undefined || !add) return id ?? ABSENT
    map.set(key, this.size)
    return this.size++
  }
}

/** Ids for keys of one or more columns. A key is never flattened to text, so keys that only look alike stay apart. */
export class KeyTable {
  #values: Array<ValueTable> = []
  #pairs: Array<ValueTable> = []

  get size(): number {
    return (this.#pairs.at(-1) ?? this.#values[0])?.size ?? 0
  }

  /** Each row's id. A new key gets the next one. */
  add(columns: ReadonlyArray<Column.Column>): Int32Array {
    return this.#ids(columns, true)
  }

  /** Each row's id, or -1. */
  find(columns: ReadonlyArray<Column.Column>): Int32Array {
    return this.#ids(columns, false)
  }

  #ids(columns: ReadonlyArray<Column.Column>, add: boolean): Int32Array {
    return columns
      .map((column, i) => (this.#values[i] ??= new ValueTable()).idsOf(column, add))
      .reduce((ids, next, i) => {
        const pairs = (this.#pairs[i - 1] ??= new ValueTable())
        for (let row = 0; row < ids.length; row++) {
          const absent = ids[row] === ABSENT || next[row] === ABSENT
          ids[row] = absent ? ABSENT : pairs.ofNumber(ids[row]! * PAIR + next[row]!, add)
        }
        return ids
      })
  }
}

export interface Groups {
  /** Each row's group. */
  readonly ids: Int32Array
  /** Each group's first row. */
  readonly firsts: Int32Array
}

/** Groups rows by key. With no key columns, all rows form one group. */
export const groupRows = (columns: ReadonlyArray<Column.Column>, rows: number): Groups => {
  if (columns.length === 0) return { ids: new Int32Array(rows), firsts: new Int32Array(Math.min(rows, 1)) }
  const table = new KeyTable()
  const ids = table.add(columns)
  const firsts = new Int32Array(table.size)
  for (let row = 0, next = 0; next < firsts.length; row++) if (ids[row] === next) firsts[next++] = row
  return { ids, firsts }
}
