/** Arquero, in one thread, on the table benchmarks. */
import { loadCSV, op, table } from "arquero"
import { check, chosen, report, stopwatch } from "./protocol.ts"
import { CITIES, isClose, joinSides, ROWS, salesFile, totalPrice } from "./tableData.ts"

const csv = async () => {
  const file = salesFile(import.meta.dirname, ROWS)
  const seconds = stopwatch()
  const summary = (await loadCSV(file)).groupby("city").rollup({ total: op.sum("price"), mean: op.mean("count") })
  const elapsed = seconds()
  const total = summary.rollup({ all: op.sum("total") }).get("all")
  check(summary.numRows() === CITIES && isClose(total, totalPrice(ROWS)), "the totals by city")
  return ROWS / elapsed
}

const join = async () => {
  const sides = joinSides()
  const [left, right] = [table(sides.left), table(sides.right)]
  const seconds = stopwatch()
  const joined = left.join(right, "key")
  const elapsed = seconds()
  check(joined.rollup({ weight: op.sum("weight") }).get("weight") === 2 * ROWS, "the joined weights")
  return ROWS / elapsed
}

report(await chosen({ csv, join })())
