/** The sizes, inputs and remote functions of the suites, the same for every subject. */
import { check, paced, scaled } from "./protocol.ts"

export const WORKERS = 2
export const IN_FLIGHT = 1000
export const CHANNEL_CAPACITY = 1024
export const WARM_UP_MILLIS = paced(1500)
export const MEASURE_MILLIS = paced(1000)
export const MAP_ITEMS = scaled(1e6)
export const BULK_MEGABYTES = scaled(64)
/** The memory of one idle worker is taken as the mean of this many, once start-up has settled. */
export const ADDED_WORKERS = 4
export const SETTLE_MILLIS = scaled(2000)

export const numbers = (length: number): Array<number> => Array.from({ length }, (_, index) => index)

export const square = (n: number): number => n * n

export const checkSquares = (squares: ArrayLike<number>, length: number): void =>
  check(squares.length === length && numbers(length).every((n) => squares[n] === n * n), "the squares")

export const sum = (values: ArrayLike<number>): number => {
  let total = 0
  for (let index = 0; index < values.length; index++) total += values[index]!
  return total
}

export const bulkArray = (megabytes: number): Float64Array<ArrayBuffer> =>
  new Float64Array((megabytes * 1e6) / 8).fill(1)

export const checkBulkSum = (total: number, megabytes: number): void =>
  check(total === (megabytes * 1e6) / 8, "the sum")

/** Computes for that long, and returns its input. */
export const spin = (millis: number): number => {
  const end = performance.now() + millis
  while (performance.now() < end);
  return millis
}

export const spinAsync = async (millis: number): Promise<number> => spin(millis)

/** The lengths of items, in ms. In the uneven list, four fifths of the time is in one item of every 50. */
export const LENGTHS = {
  even: numbers(scaled(1000)).map(() => 1),
  uneven: numbers(scaled(1000)).map((index) => ((index * 7919) % 1000 < 20 ? 40 : 0.2)),
}

export const percentOfIdeal = (
  results: ReadonlyArray<number>,
  lengths: ReadonlyArray<number>,
  seconds: number,
): number => {
  check(
    lengths.every((millis, index) => results[index] === millis),
    "the items",
  )
  return (100 * sum(lengths)) / WORKERS / (seconds * 1000)
}
