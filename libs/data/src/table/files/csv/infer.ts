/** The first pass over a CSV file: checks each record, and finds what every cell of each column can be read as. */
import type { Field } from "../../columns/Batch.ts"
import type { Scan } from "../blocks.ts"
import { Flaw, invalidFile } from "../InvalidFile.ts"
import { type DecimalMark, MISSING, plainNumber, readBoolean, readNumber } from "./cells.ts"
import type { CsvSettings, Dialect } from "./dialect.ts"
import { Scanner } from "./Scanner.ts"
import { SAMPLED_VALUES, widthOf } from "./sample.ts"

/** The ways to read a cell, as bits: a number with a decimal point, one with a decimal comma, and a boolean. */
const POINT = 1
const COMMA = 2
const BOOLEAN = 4
const NO_MARK = -1
const QUOTED_CHARACTERS = 40

interface Cell {
  readonly line: number
  readonly text: string
}

/** What the cells of one column show. */
export interface Evidence {
  /** The ways that suit every cell. None leaves text. */
  ways: number
  hasText: boolean
  hasValue: boolean
  hasComma: boolean
  /** The first cell that is two different numbers, such as 1,234. */
  doubt: Cell | undefined
  /** The cell that left no way. */
  spoiler: Cell | undefined
  /** The `widthOf` its first values. */
  sample: Array<number>
}

const typeSetting = ({ types }: CsvSettings, name: string) =>
  typeof types !== "object" ? types : Object.hasOwn(types, name) ? types[name] : undefined

const noEvidence = (settings: CsvSettings, name: string): Evidence => {
  const numeric = settings.decimal === undefined ? POINT | COMMA : settings.decimal === "." ? POINT : COMMA
  const type = typeSetting(settings, name)
  const ways = type === "text" ? 0 : type === "number" ? numeric : numeric | BOOLEAN
  return { ways, hasText: false, hasValue: false, hasComma: false, doubt: undefined, spoiler: undefined, sample: [] }
}

const weigh = (evidence: Evidence, text: string, line: number, missing: ReadonlyArray<string>): void => {
  if (text === "") return
  evidence.hasText = true
  if (evidence.ways === 0 || missing.includes(text)) return
  const point = evidence.ways & POINT ? readNumber(text, ".") : undefined
  const comma = evidence.ways & COMMA ? readNumber(text, ",") : undefined
  const isBoolean = readBoolean(text) !== undefined
  evidence.ways &= (point === undefined ? 0 : POINT) | (comma === undefined ? 0 : COMMA) | (isBoolean ? BOOLEAN : 0)
  evidence.hasValue = true
  evidence.hasComma ||= text.includes(",")
  if (evidence.ways === 0) evidence.spoiler = { line, text: text.slice(0, QUOTED_CHARACTERS) }
  else if (evidence.ways === (POINT | COMMA) && !Object.is(point, comma)) evidence.doubt ??= { line, text }
}

const checkWidth = (scanner: Scanner, width: number, fill: boolean): void => {
  const found = `this row has ${scanner.width} ${scanner.width === 1 ? "cell" : "cells"}, and the header has ${width}.`
  if (scanner.width < width && !fill) {
    throw new Flaw(scanner.line, `${found} Mend the row, or set \`fill: true\` to make the rest of it null.`, "fill")
  }
  for (let cell = width; cell < scanner.width; cell++) {
    if (scanner.isBlank(cell)) continue
    throw new Flaw(
      scanner.line,
      `${found} Quote any cell that holds the delimiter, or give the \`delimiter\`.`,
      "delimiter",
    )
  }
}

export const scanCsv =
  (dialect: Dialect, settings: CsvSettings): Scan<Array<Evidence>> =>
  ({ bytes, start, limit, isLast }) => {
    const scanner = new Scanner(bytes, start, isLast, dialect)
    const columns = dialect.names.map((name) => noEvidence(settings, name))
    const missing = settings.missing ?? MISSING
    // Spreadsheets pad a table with columns that have no name and no values, and not on every row.
    let required = columns.length
    while (dialect.unnamed.includes(required - 1)) required--
    let rows = 0
    while (scanner.position < limit) {
      if (!scanner.next()) return undefined
      if (scanner.isEmptyRow()) continue
      if (scanner.width < required || scanner.width > columns.length) {
        checkWidth(scanner, columns.length, settings.fill === true)
      }
      rows++
      for (let cell = 0, width = Math.min(scanner.width, columns.length); cell < width; cell++) {
        const evidence = columns[cell]!
        const { ways, sample } = evidence
        if (sample.length < SAMPLED_VALUES && scanner.starts[cell] !== scanner.ends[cell]) {
          const text = scanner.text(cell).trim()
          if (text !== "" && !missing.includes(text)) sample.push(widthOf(text))
        }
        if (ways === 0 && evidence.hasText) continue
        if (ways !== 0 && ways < BOOLEAN && evidence.hasValue) {
          const mark = ways === POINT ? 0x2e : ways === COMMA && evidence.hasComma ? 0x2c : NO_MARK
          if (!Number.isNaN(plainNumber(bytes, scanner.starts[cell]!, scanner.ends[cell]!, mark))) continue
        }
        weigh(evidence, scanner.text(cell).trim(), scanner.line, missing)
      }
    }
    return { end: scanner.position, rows, lines: scanner.lines, findings: columns }
  }

/** How one file writes one column. */
export interface CsvColumn extends Field {
  readonly cell: number
  readonly decimal: DecimalMark
}

type Sampled = CsvColumn & Pick<Evidence, "sample">

interface BlockEvidence {
  readonly firstLine: number
  readonly findings: ReadonlyArray<Evidence>
}

const gather = (blocks: ReadonlyArray<BlockEvidence>, cell: number, start: Evidence): Evidence =>
  blocks.reduce((sum, { firstLine, findings }) => {
    const next = findings[cell]!
    const placed = (at: Cell | undefined) => at && { ...at, line: firstLine + at.line }
    return {
      ways: sum.ways & next.ways,
      hasText: sum.hasText || next.hasText,
      hasValue: sum.hasValue || next.hasValue,
      hasComma: sum.hasComma || next.hasComma,
      doubt: sum.doubt ?? placed(next.doubt),
      spoiler: sum.spoiler ?? placed(next.spoiler),
      // A worker of release 0.1 takes no sample.
      sample: sum.sample.concat(next.sample ?? []).slice(0, SAMPLED_VALUES),
    }
  }, start)

/** Decides each column of a file from all of its blocks. Throws `InvalidFile` where a number has two readings. */
export const decideColumns = (
  file: string,
  dialect: Dialect,
  settings: CsvSettings,
  blocks: ReadonlyArray<BlockEvidence>,
): Array<Sampled> => {
  const columns = dialect.names.map((name, cell) => gather(blocks, cell, noEvidence(settings, name)))
  const usesPoint = columns.some(({ ways, hasValue }) => hasValue && ways === POINT)
  const usesComma = columns.some(({ ways, hasComma }) => hasComma && ways === COMMA)
  // Semicolons are what a spreadsheet writes where the comma is the decimal mark.
  const isContinental = dialect.delimiter === ";"

  const decimalOf = ({ ways, doubt, hasComma }: Evidence): DecimalMark => {
    if (doubt === undefined || ways !== (POINT | COMMA)) return ways & POINT ? "." : ","
    if (usesPoint && !usesComma) return "."
    if (usesComma && !usesPoint && (isContinental || (hasComma && dialect.delimiter !== ","))) return ","
    if (!hasComma && (dialect.delimiter === "," || (!isContinental && !usesComma))) return "."
    const readings = `${readNumber(doubt.text, ".")} or ${readNumber(doubt.text, ",")}`
    throw invalidFile(
      file,
      `"${doubt.text}" could be ${readings}. Set \`decimal\` to "." or ",".`,
      doubt.line,
      "decimal",
    )
  }

  return columns.flatMap((evidence, cell): Array<Sampled> => {
    const { ways, hasText, hasValue, hasComma, spoiler, sample } = evidence
    const column = { name: dialect.names[cell]!, cell, decimal: ".", sample } as const
    const isFixed = typeSetting(settings, column.name) === "number"
    if (!hasText && dialect.unnamed.includes(cell)) return []
    if (ways !== 0 && !hasValue) return [{ ...column, type: isFixed ? "number" : "null" }]
    if (ways === BOOLEAN) return [{ ...column, type: "boolean" }]
    // With nothing else to suggest thousands, 192.168.100.200 is an address.
    const isDotted = ways === COMMA && !hasComma && !isContinental && !usesComma && !settings.decimal && !isFixed
    if (ways !== 0 && !isDotted) return [{ ...column, type: "number", decimal: decimalOf(evidence) }]
    if (spoiler === undefined && !isFixed) return [{ ...column, type: "text" }]
    const reason = spoiler
      ? `"${spoiler.text}" is not a number like the rest of "${column.name}". If it means no value, list it in \`missing\`.`
      : `"${column.name}" has both decimal points and decimal commas. Give the \`decimal\`, to see which rows differ.`
    const error = invalidFile(file, reason, spoiler?.line, spoiler ? "missing" : "decimal")
    if (isFixed) throw error
    return [{ ...column, type: "text", note: error.message }]
  })
}
