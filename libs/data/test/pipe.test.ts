import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect, pipe } from "effect"
import { Tutti } from "tutti"
import { DArray, DTable, Partitions } from "tutti/data"
import { expect, onTestFinished, test } from "vitest"

const run = (program) => Tutti.runPromise(program, { transport: "in-process", workers: 2 })

const sales = DTable.from([
  { state: "WA", price: 1 },
  { state: "OR", price: 2 },
  { state: "WA", price: 3 },
])

test("functions on tables work in a pipe", async () => {
  const totals = sales.pipe(
    Effect.flatMap(DTable.filter(({ price }) => price > 1)),
    Effect.flatMap(DTable.innerJoin([{ state: "WA", tax: 2 }], { on: "state" })),
    Effect.flatMap(DTable.map(({ price, tax }) => ({ tax, paid: price * tax }))),
    Effect.flatMap(DTable.groupBy("tax")),
    Effect.flatMap(DTable.aggregate({ state: ["sum", "paid"] })),
  )
  expect(await run(totals)).toEqual([{ tax: 2, state: 6 }])
  const sum = DTable.reduce((left, right) => left + right, { columns: ["price"] })
  expect(await run(Effect.flatMap(sales, sum))).toEqual({ price: 6 })

  const directory = mkdtempSync(join(tmpdir(), "tutti-pipe-"))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  const file = join(directory, "sales.csv")
  await run(sales.pipe(Effect.flatMap(DTable.sort("state")), Effect.flatMap(DTable.writeCsv(file, { delimiter: ";" }))))
  expect(readFileSync(file, "utf8")).toMatch(/^state;price\s+OR;2/)
})

test("functions on arrays and partitions work in a pipe", async () => {
  const column = DArray.scatter(Float64Array.of(1, 2, 3, 4, 5, 6), { columns: 2 }).pipe(
    Effect.flatMap(DArray.map(({ data }) => data.map((x) => x * 10))),
    Effect.flatMap(DArray.select([1])),
    Effect.flatMap(DArray.slice(1, 3)),
  )
  expect(await run(column)).toEqual(Float64Array.of(40, 60))
  const length = Partitions.mapReduce(
    (text) => text.length,
    (left, right) => left + right,
  )
  expect(await run(pipe(Partitions.scatter(["a", "bc"]), Effect.flatMap(length)))).toBe(3)
})

test("a table that lacks its `yield*` is not taken for part of a pipe", async () => {
  await expect(run(DTable.writeCsv(sales, "sales.csv"))).rejects.toThrow("`yield*` missing")
})
