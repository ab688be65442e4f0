/** A summary of a file of any size: the workers read it, and only one row a group comes back. */
import { inspect } from "node:util"
import * as Effect from "effect/Effect"
import { DTable } from "tutti/data"
import { BadInput } from "../input.ts"

/** More would scroll the columns' types off the screen. */
const GROUPS_SHOWN = 40
const WARNINGS_SHOWN = 5
const MEAN_DIGITS = 8

interface Options extends DTable.CsvOptions {
  readonly group?: string
  readonly mean?: string
  readonly json?: boolean
}

/** A name that was typed need not have the header's case, or its way of storing accents. */
const findColumn = (columns: ReadonlyArray<DTable.Field>, typed: string): string => {
  const loosely = (name: string) => name.normalize().toLowerCase()
  const alike = columns.filter(({ name }) => loosely(name) === loosely(typed))
  return alike.length === 1 ? alike[0]!.name : typed
}

/** Text with spaces at its ends or control characters is quoted, so that it shows and cannot steer the terminal. */
const show = (value: unknown): string => {
  if (typeof value === "string") return /^\s|\s$|^$|^null$|\p{Cc}/u.test(value) ? JSON.stringify(value) : value
  return value instanceof Date ? value.toJSON() : inspect(value, { breakLength: Infinity })
}

const print = (lines: ReadonlyArray<ReadonlyArray<string>>): void => {
  const widths = lines[0]!.map((_, i) => Math.max(...lines.map((cells) => cells[i]!.length)))
  for (const cells of lines) {
    console.log(cells.map((cell, i) => (i === 0 ? cell.padEnd(widths[i]!) : cell.padStart(widths[i]!))).join("  "))
  }
}

/** JSON has no bigints, and would pass NaN off as a missing value. */
const asJson = (_: string, value: unknown): unknown =>
  typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? `${value}` : value

/** Groups go by exact text, so this points at those that are probably one, or no group at all. */
const warnOfSlips = (keys: ReadonlyArray<unknown>): void => {
  const seen = new Map<string, string>()
  const warnings: Array<string> = []
  for (const key of keys.filter((key) => typeof key === "string")) {
    const gist = key.normalize("NFKC").trim().toLowerCase().replace(/\.$/, "")
    const other = seen.get(gist)
    if (other !== undefined)
      warnings.push(`${show(other)} and ${show(key)} are spelled differently, so they are two groups.`)
    else if (/^(grand )?totals?$/.test(gist))
      warnings.push(`${show(key)} is counted as a group. Is it a row of totals?`)
    seen.set(gist, key)
  }
  for (const warning of warnings.slice(0, WARNINGS_SHOWN)) console.error(`Note: ${warning}`)
}

const summarize = Effect.fnUntraced(function* (files: ReadonlyArray<string>, options: Options) {
  const { group, mean, json, ...settings } = options
  const table = yield* DTable.read(files, settings)
  const columns = yield* DTable.columns(table)
  const [by, of] = [group, mean].map((typed) => typed && findColumn(columns, typed))
  // These names have a space before them, which no header's name has.
  const aggregates = { " rows": ["count"], ...(of ? { " mean": ["mean", of] } : {}) } as Record<
    string,
    DTable.Aggregate
  >
  const rows: Array<DTable.Row> = by
    ? yield* DTable.aggregate(yield* DTable.groupBy(table, by), aggregates)
    : [yield* DTable.aggregate(table, aggregates)]
  const groups = rows.map((row) => ({ key: by ? row[by] : "all", rows: row[" rows"], mean: row[" mean"] }))

  warnOfSlips(groups.map(({ key }) => key))
  if (json) return console.log(JSON.stringify(groups, asJson))
  console.log(`${table}\n`)
  const rounded = (value: number | null) => show(value && Number(value.toPrecision(MEAN_DIGITS)))
  print([
    [by ?? "", "rows", ...(of ? [`mean of ${of}`] : [])],
    ...groups
      .slice(0, GROUPS_SHOWN)
      .map(({ key, rows, mean }) => [show(key), `${rows}`, ...(of ? [rounded(mean)] : [])]),
  ])
  if (groups.length > GROUPS_SHOWN)
    console.log(`and ${groups.length - GROUPS_SHOWN} more groups. --json prints them all.`)
})

export const table = (files: ReadonlyArray<string>, options: Options) =>
  Effect.catchTag(summarize(files, options), ["InvalidFile", "InvalidValue"], ({ message }) =>
    Effect.fail(new BadInput({ message })),
  )
