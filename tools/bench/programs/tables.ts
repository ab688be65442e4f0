/** Tutti's side of the table benchmarks. */
import { Effect } from "effect"
import { Tutti } from "tutti"
import { DTable } from "tutti/data"
import { check, chosen, report, stopwatch } from "./protocol.ts"
import { CITIES, isClose, joinSides, ROWS, salesFile, totalPrice } from "./tableData.ts"
import { megabytes } from "./usage.ts"

const csv = Effect.gen(function* () {
  const file = salesFile(import.meta.dirname, ROWS)
  const seconds = stopwatch()
  const byCity = yield* DTable.groupBy(yield* DTable.readCsv(file), "city")
  const rows = yield* DTable.aggregate(byCity, { total: ["sum", "price"], mean: ["mean", "count"] })
  const elapsed = seconds()
  const total = rows.reduce((sum, row) => sum + row.total, 0)
  check(rows.length === CITIES && isClose(total, totalPrice(ROWS)), "the totals by city")
  return ROWS / elapsed
})

const join = Effect.gen(function* () {
  const sides = joinSides()
  const [left, right] = [yield* DTable.from(sides.left), yield* DTable.from(sides.right)]
  const seconds = stopwatch()
  const joined = yield* DTable.innerJoin(left, right, { on: "key" })
  const elapsed = seconds()
  const { weight } = yield* DTable.aggregate(joined, { weight: ["sum", "weight"] })
  check(weight === 2 * ROWS, "the joined weights")
  return ROWS / elapsed
})

/** Sums one file, named this many times. */
const sum = (copies: number, figure: "seconds" | "megabytes") =>
  Effect.gen(function* () {
    const files = Array<string>(copies).fill(salesFile(import.meta.dirname, ROWS))
    const seconds = stopwatch()
    const { total } = yield* DTable.aggregate(yield* DTable.readCsv(files), { total: ["sum", "price"] })
    const measured = figure === "seconds" ? seconds() : megabytes("VmHWM")
    check(isClose(total, copies * totalPrice(ROWS)), "the sum")
    return measured
  })

Tutti.runMain(
  Effect.suspend(() =>
    chosen({
      csv,
      join,
      sum: sum(1, "seconds"),
      "sum-10x": sum(10, "seconds"),
      memory: sum(1, "megabytes"),
      "memory-10x": sum(10, "megabytes"),
    }),
  ).pipe(Effect.map(report)),
)
