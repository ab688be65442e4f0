/** The mean and the standard deviation, in one pass that stays accurate far from zero. */
import * as Effect from "effect/Effect"
import { RemoteRef, Task } from "tutti"
import type { Held } from "../Layout.ts"
import { onAligned } from "../moving.ts"
import type { Numbers } from "../Numbers.ts"
import { bucketsOf, eachColumn, mapValues, mergeColumns, type Statistic, statistic } from "./buckets.ts"

/** One entry for each column. */
export interface Stats {
  readonly mean: Array<number>
  /** Of a sample: it divides by n - 1, and is NaN for fewer than two rows. */
  readonly sd: Array<number>
}

interface Moments {
  readonly count: number
  /** One of the values. Sums are taken from it, so that the digits that all values share cost no precision. */
  readonly origin: number
  readonly sum: number
  /** Of the squared distances from the mean. */
  readonly squares: number
}

const NONE: Moments = { count: 0, origin: 0, sum: 0, squares: 0 }

/** Within a block, cancellation grows with its length. This loses three digits at worst, and a block stays in cache. */
const ROWS_PER_BLOCK = 1024

/** The pairwise update of Chan, Golub and LeVeque. */
const merge = (left: Moments, right: Moments): Moments => {
  if (left.count === 0) return right
  const count = left.count + right.count
  const rightSum = right.sum + right.count * (right.origin - left.origin)
  const gap = rightSum / right.count - left.sum / left.count
  const squares = left.squares + right.squares + gap * gap * ((left.count * right.count) / count)
  return { count, origin: left.origin, sum: left.sum + rightSum, squares }
}

/** The hot loop. Two sets of sums let the processor overlap the additions. */
const ofBlock = (data: Numbers, first: number, count: number, stride: number): Moments => {
  const origin = Number.isFinite(data[first]) ? data[first]! : 0
  const last = first + (count - 1) * stride
  let evenSum = 0
  let oddSum = 0
  let evenSquares = 0
  let oddSquares = 0
  let at = first
  for (; at < last; at += 2 * stride) {
    const even = data[at]! - origin
    const odd = data[at + stride]! - origin
    evenSum += even
    oddSum += odd
    evenSquares += even * even
    oddSquares += odd * odd
  }
  const rest = at === last ? data[at]! - origin : 0
  const sum = evenSum + oddSum + rest
  return { count, origin, sum, squares: evenSquares + oddSquares + rest * rest - sum * (sum / count) }
}

const momentsOf = (data: Numbers, columns: number): Array<Moments> => {
  const rows = data.length / columns
  const moments = eachColumn(columns, () => NONE)
  for (let row = 0; row < rows; row += ROWS_PER_BLOCK) {
    const count = Math.min(ROWS_PER_BLOCK, rows - row)
    for (let column = 0; column < columns; column++)
      moments[column] = merge(moments[column]!, ofBlock(data, row * columns + column, count, columns))
  }
  return moments
}

const momentsOfPart = Task.make("tutti/array/moments", (parts: Array<Held>) =>
  Effect.map(bucketsOf(parts), (buckets) => mapValues(buckets, (data) => momentsOf(data, parts[0]!.columns))),
)

const finish = (columns: Array<Moments>): Stats => ({
  mean: columns.map(({ origin, sum, count }) => origin + sum / count),
  sd: columns.map(({ squares, count }) => (count < 2 ? NaN : Math.sqrt(Math.max(0, squares) / (count - 1)))),
})

/** The mean and the sample standard deviation of each column. A NaN in a column makes both NaN. */
export const stats: Statistic<Stats> = statistic("stats", (arrays) =>
  Effect.map(
    onAligned<Map<number, Array<Moments>>, never>(arrays, (refs) => RemoteRef.use(refs, momentsOfPart)),
    (results) => mapValues(mergeColumns(results, merge), finish),
  ),
)
