/** How often each whole number occurs. */
import * as Effect from "effect/Effect"
import { RemoteRef, Task } from "tutti"
import { invalid } from "../../checks.ts"
import type { Held } from "../Layout.ts"
import { onAligned } from "../moving.ts"
import type { Numbers } from "../Numbers.ts"
import { bucketsOf, eachColumn, mapValues, mergeMaps, type Statistic, statistic } from "./buckets.ts"

/** From each number that occurs, in rising order, to how often it does. */
export type Counts = Map<number, number>

const tally = (data: Numbers, column: number, columns: number): Counts => {
  const counts: Counts = new Map()
  for (let at = column; at < data.length; at += columns) counts.set(data[at]!, (counts.get(data[at]!) ?? 0) + 1)
  return counts
}

const countPart = Task.make("tutti/array/count", (parts: Array<Held>) => {
  const { data, start, columns } = parts[0]!
  for (let at = 0; at < data.length; at++) {
    if (Number.isInteger(data[at])) continue
    const cell = `row ${start + Math.floor(at / columns)}, column ${at % columns}`
    return invalid(`DArray.count takes whole numbers, and ${cell} is ${data[at]}. Round them with DArray.map first.`)
  }
  // In a list, so that the parts' tallies can be gathered first and added up once.
  return Effect.map(bucketsOf(parts), (buckets) =>
    mapValues(buckets, (rows) => [eachColumn(columns, (column) => tally(rows, column, columns))]),
  )
})

const total = (tallies: Array<Array<Counts>>): Array<Counts> =>
  eachColumn(tallies[0]!.length, (column) =>
    mergeMaps(
      tallies.map((it) => it[column]!),
      (left, right) => left + right,
    ),
  )

/** For each column, how often each whole number occurs. Any other number is `InvalidValue`. */
export const count: Statistic<Array<Counts>> = statistic("count", (arrays) =>
  Effect.map(
    onAligned<Map<number, Array<Array<Counts>>>, never>(arrays, (refs) => RemoteRef.use(refs, countPart)),
    (results) =>
      mapValues(
        mergeMaps(results, (left, right) => left.concat(right)),
        total,
      ),
  ),
)
