/** One column of one partition, as plain data that can be sent. Columns are never changed, so they can be shared. */

/** What a column holds besides nulls. `null` is a column of nothing else, and `mixed` one of several types. */
export type ColumnType = "number" | "boolean" | "date" | "text" | "bigint" | "object" | "mixed" | "null"

/** Arrow's Float64 layout: values, and a bit for each that is clear where it is missing. */
export interface NumericColumn {
  readonly type: "number" | "boolean" | "date"
  readonly values: Float64Array
  readonly valid: Uint8Array | undefined
}

/** Arrow's dictionary layout, with -1 for a missing value. Grouping and joining look at each distinct text once. */
export interface TextColumn {
  readonly type: "text"
  readonly codes: Int32Array
  readonly dictionary: ReadonlyArray<string>
}

/** Whatever has no layout of its own. */
export interface BoxedColumn {
  readonly type: "bigint" | "object" | "mixed" | "null"
  readonly items: ReadonlyArray<unknown>
}

export type Column = NumericColumn | TextColumn | BoxedColumn

export const isValid = (valid: Uint8Array | undefined, row: number): boolean =>
  valid === undefined || (valid[row >> 3]! & (1 << (row & 7))) !== 0

/** Clears a row's bit. The bitmap is made at the first missing value, so full columns carry none. */
export const markMissing = (valid: Uint8Array | undefined, row: number, rows: number): Uint8Array => {
  const bits = valid ?? new Uint8Array((rows + 7) >> 3).fill(0xff)
  bits[row >> 3]! &= ~(1 << (row & 7))
  return bits
}

export const lengthOf = (column: Column): number =>
  "values" in column ? column.values.length : "codes" in column ? column.codes.length : column.items.length

export const nulls = (rows: number): Column => ({ type: "null", items: new Array(rows).fill(null) })

export const numbers = (values: Float64Array, valid?: Uint8Array): Column => ({ type: "number", values, valid })

export const typeOf = (value: unknown): ColumnType => {
  switch (typeof value) {
    case "number":
      return "number"
    case "string":
      return "text"
    case "boolean":
      return "boolean"
    case "bigint":
      return "bigint"
    default:
      return value === null || value === undefined ? "null" : value instanceof Date ? "date" : "object"
  }
}

/** The type of a column that holds values of both types. */
export const widen = (a: ColumnType, b: ColumnType): ColumnType =>
  a === b || b === "null" ? a : a === "null" ? b : "mixed"

/** Packs values, of which `undefined` counts as null. */
export const fromValues = (items: ArrayLike<unknown>): Column => {
  const rows = items.length
  if (ArrayBuffer.isView(items) && typeof items[0] === "number") {
    return numbers(new Float64Array(items as ArrayLike<number>))
  }
  let type = "null" as ColumnType
  for (let row = 0; row < rows; row++) type = widen(type, typeOf(items[row]))
  if (type === "text") return packText(items)
  if (type !== "number" && type !== "boolean" && type !== "date") {
    return { type, items: Array.from(items, (item) => item ?? null) }
  }
  const values = new Float64Array(rows)
  let valid: Uint8Array | undefined
  for (let row = 0; row < rows; row++) {
    const item = items[row]
    if (item === null || item === undefined) valid = markMissing(valid, row, rows)
    else values[row] = Number(item)
  }
  return { type, values, valid }
}

const packText = (items: ArrayLike<unknown>): TextColumn => {
  const codes = new Int32Array(items.length).fill(-1)
  const known = new Map<string, number>()
  for (let row = 0; row < codes.length; row++) {
    const item = items[row]
    if (typeof item !== "string") continue
    let code = known.get(item)
    if (code === undefined) known.set(item, (code = known.size))
    codes[row] = code
  }
  return { type: "text", codes, dictionary: [...known.keys()] }
}

export const valueAt = (column: Column, row: number): unknown => {
  switch (column.type) {
    case "number":
      return isValid(column.valid, row) ? column.values[row] : null
    case "boolean":
      return isValid(column.valid, row) ? column.values[row] === 1 : null
    case "date":
      return isValid(column.valid, row) ? new Date(column.values[row]!) : null
    case "text": {
      const code = column.codes[row]!
      return code < 0 ? null : column.dictionary[code]
    }
    default:
      return column.items[row]
  }
}

export const toValues = (column: Column): Array<unknown> => {
  const items = new Array<unknown>(lengthOf(column))
  for (let row = 0; row < items.length; row++) items[row] = valueAt(column, row)
  return items
}

/** The values at these rows, in their order. The row -1 gives a null. */
export const take = (column: Column, rows: Int32Array): Column => {
  if ("items" in column) return fromValues(Array.from(rows, (row) => (row < 0 ? null : column.items[row])))
  if ("codes" in column) return takeText(column, rows)
  const values = new Float64Array(rows.length)
  let valid: Uint8Array | undefined
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i]!
    if (row >= 0 && isValid(column.valid, row)) values[i] = column.values[row]!
    else valid = markMissing(valid, i, rows.length)
  }
  return { type: column.type, values, valid }
}

const takeText = (column: TextColumn, rows: Int32Array): TextColumn => {
  const codes = new Int32Array(rows.length)
  for (let i = 0; i < rows.length; i++) codes[i] = rows[i]! < 0 ? -1 : column.codes[rows[i]!]!
  if (column.dictionary.length <= rows.length) return { ...column, codes }
  // A few rows must not drag a large dictionary along when they are sent.
  const dictionary: Array<string> = []
  const renumbered = new Int32Array(column.dictionary.length)
  for (let i = 0; i < codes.length; i++) {
    const code = codes[i]!
    if (code >= 0) codes[i] = (renumbered[code] ||= dictionary.push(column.dictionary[code]!)) - 1
  }
  return { type: "text", codes, dictionary }
}

/** The columns' values, end to end. */
export const concat = (columns: ReadonlyArray<Column>): Column => {
  const [first] = columns
  if (first !== undefined && columns.length === 1) return first
  const rows = columns.reduce((sum, column) => sum + lengthOf(column), 0)
  let at = 0
  if (first && "values" in first && columns.every((column): column is NumericColumn => column.type === first.type)) {
    const values = new Float64Array(rows)
    let valid: Uint8Array | undefined
    for (const column of columns) {
      values.set(column.values, at)
      for (let row = 0; column.valid && row < column.values.length; row++) {
        if (!isValid(column.valid, row)) valid = markMissing(valid, at + row, rows)
      }
      at += column.values.length
    }
    return { type: first.type, values, valid }
  }
  const items = new Array<unknown>(rows)
  for (const column of columns) {
    for (let row = 0, end = lengthOf(column); row < end; row++) items[at++] = valueAt(column, row)
  }
  return fromValues(items)
}
