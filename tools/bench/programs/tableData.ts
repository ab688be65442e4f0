/** The data of the table benchmarks: the same for every subject, and written once. */
import { appendFileSync, existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { scaled } from "./protocol.ts"

export const ROWS = scaled(5e6)
export const RIGHT_ROWS = scaled(1e5)
export const CITIES = Math.min(1000, ROWS)
const ROWS_PER_WRITE = 100_000

/** Whole cents, so that every subject's sum can be checked. */
const cents = (row: number): number => (row * 7919) % 100_003

export const totalPrice = (rows: number): number => {
  let total = 0
  for (let row = 0; row < rows; row++) total += cents(row)
  return total / 100
}

export const isClose = (a: number, b: number): boolean => Math.abs(a - b) <= 1e-9 * Math.abs(b)

/** The path of a CSV file of that many sales. */
export const salesFile = (folder: string, rows: number): string => {
  const file = join(folder, `sales-${rows}.csv`)
  if (existsSync(file)) return file
  mkdirSync(folder, { recursive: true })
  writeFileSync(`${file}.tmp`, "id,city,count,price\n")
  for (let start = 0; start < rows; start += ROWS_PER_WRITE) {
    const lines = Array.from({ length: Math.min(ROWS_PER_WRITE, rows - start) }, (_, i) => {
      const row = start + i
      return `${row},city${(row * 7) % CITIES},${row % 97},${(cents(row) / 100).toFixed(2)}\n`
    })
    appendFileSync(`${file}.tmp`, lines.join(""))
  }
  renameSync(`${file}.tmp`, file)
  return file
}

/** Each left row has one match. */
export const joinSides = () => ({
  left: {
    key: Float64Array.from({ length: ROWS }, (_, row) => (row * 7919) % RIGHT_ROWS),
    price: Float64Array.from({ length: ROWS }, (_, row) => cents(row) / 100),
  },
  right: {
    key: Float64Array.from({ length: RIGHT_ROWS }, (_, row) => row),
    weight: new Float64Array(RIGHT_ROWS).fill(2),
    name: Array.from({ length: RIGHT_ROWS }, (_, row) => `item${row}`),
  },
})
