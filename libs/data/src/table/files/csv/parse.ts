/** The second pass over a block of a CSV file: its cells into columns, whose types are known by now. */
import * as Batch from "../../columns/Batch.ts"
import * as Column from "../../columns/Column.ts"
import { MISSING, plainNumber, readBoolean, readNumber } from "./cells.ts"
import type { CsvSettings } from "./dialect.ts"
import type { CsvColumn } from "./infer.ts"
import { Scanner, type Syntax } from "./Scanner.ts"

export interface CsvLayout {
  readonly syntax: Syntax
  readonly settings: CsvSettings
  readonly columns: ReadonlyArray<CsvColumn>
}

class NumberReader {
  readonly #column: CsvColumn
  readonly #mark: number
  readonly #missing: ReadonlyArray<string>
  /** The fast path would miss a marker that looks like a number, such as -999. */
  readonly #isPlain: boolean
  readonly #values: Float64Array
  #valid: Uint8Array | undefined

  constructor(column: CsvColumn, rows: number, { missing = MISSING }: CsvSettings) {
    this.#column = column
    this.#mark = column.decimal.charCodeAt(0)
    this.#missing = missing
    this.#isPlain = !missing.some((marker) => /\d/.test(marker))
    this.#values = new Float64Array(rows)
  }

  read(scanner: Scanner, row: number): void {
    const { cell, type, decimal } = this.#column
    if (cell < scanner.width && this.#isPlain) {
      const plain = plainNumber(scanner.bytes, scanner.starts[cell]!, scanner.ends[cell]!, this.#mark)
      if (!Number.isNaN(plain)) return void (this.#values[row] = plain)
    }
    const text = cell < scanner.width ? scanner.text(cell).trim() : ""
    if (text === "" || this.#missing.includes(text)) {
      this.#valid = Column.markMissing(this.#valid, row, this.#values.length)
    } else {
      this.#values[row] = Number(type === "boolean" ? readBoolean(text) : readNumber(text, decimal))
    }
  }

  finish(): Column.Column {
    return { type: this.#column.type === "boolean" ? "boolean" : "number", values: this.#values, valid: this.#valid }
  }
}

/** Looks a cell's bytes up among those seen before, so that a string is made once for each distinct text. */
class TextReader {
  readonly #cell: number
  readonly #missing: ReadonlyArray<string>
  readonly #keepsEmpty: boolean
  readonly #codes: Int32Array
  readonly #dictionary: Array<string> = []
  /** For each distinct cell, four numbers: its hash, where it first started, its length and its code. */
  readonly #seen: Array<number> = []
  /** Open addressing: an index into `#seen`, or -1. */
  #slots = new Int32Array(256).fill(-1)

  constructor({ cell }: CsvColumn, rows: number, { missing = [], types }: CsvSettings) {
    this.#cell = cell
    this.#missing = missing
    this.#keepsEmpty = types === "text"
    this.#codes = new Int32Array(rows).fill(-1)
  }

  read(scanner: Scanner, row: number): void {
    const cell = this.#cell
    if (cell >= scanner.width) return
    const { bytes } = scanner
    const start = scanner.starts[cell]!
    const length = scanner.ends[cell]! - start
    const isQuoted = scanner.quoted[cell]!
    if (length === 0 && !isQuoted && !this.#keepsEmpty) return
    // FNV-1a. The lowest bit keeps quoted cells apart, since their quotes are doubled.
    let hash = 0x811c9dc5 | 0
    for (let i = 0; i < length; i++) hash = Math.imul(hash ^ bytes[start + i]!, 0x01000193)
    hash = ((hash ^ (hash >>> 15)) << 1) | (isQuoted ? 1 : 0)

    const seen = this.#seen
    const mask = this.#slots.length - 1
    let slot = (hash >>> 1) & mask
    for (let entry = this.#slots[slot]!; entry >= 0; entry = this.#slots[(slot = (slot + 1) & mask)]!) {
      if (seen[entry] !== hash || seen[entry + 2] !== length) continue
      let same = 0
      for (const first = seen[entry + 1]!; same < length && bytes[first + same] === bytes[start + same]; ) same++
      if (same === length) return void (this.#codes[row] = seen[entry + 3]!)
    }
    const text = scanner.text(cell)
    this.#codes[row] = this.#missing.includes(text.trim()) ? -1 : this.#dictionary.push(text) - 1
    this.#slots[slot] = seen.length
    seen.push(hash, start, length, this.#codes[row]!)
    if (seen.length > 2 * mask) this.#grow()
  }

  #grow(): void {
    const slots = new Int32Array(this.#slots.length * 4).fill(-1)
    for (let entry = 0; entry < this.#seen.length; entry += 4) {
      let slot = (this.#seen[entry]! >>> 1) & (slots.length - 1)
      while (slots[slot]! >= 0) slot = (slot + 1) & (slots.length - 1)
      slots[slot] = entry
    }
    this.#slots = slots
  }

  finish(): Column.Column {
    return { type: "text", codes: this.#codes, dictionary: this.#dictionary }
  }
}

/** Reads `rows` whole records, which the first pass has checked. */
export const parseCsv = (bytes: Buffer, rows: number, { syntax, settings, columns }: CsvLayout): Batch.Batch => {
  const filled = columns.filter(({ type }) => type !== "null")
  const readers = filled.map(
    (column) => new (column.type === "text" ? TextReader : NumberReader)(column, rows, settings),
  )
  const scanner = new Scanner(bytes, 0, true, syntax)
  for (let row = 0; readers.length > 0 && scanner.next(); ) {
    if (scanner.isEmptyRow()) continue
    for (const reader of readers) reader.read(scanner, row)
    row++
  }
  return Batch.make(
    rows,
    filled.map(({ name }, i) => [name, readers[i]!.finish()]),
  )
}
