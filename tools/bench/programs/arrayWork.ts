/** The numbers of the arrays suite, and how their statistics are timed and checked. */
import { check, report, scaled, stopwatch } from "./protocol.ts"

/** Even, so that the two values occur equally often. */
export const NUMBERS = 2 * scaled(2.5e7)

const [WARM_UP_PASSES, TIMED_PASSES] = [2, 10]

/** 1e9 - 1 and 1e9 + 1 in turn. It travels as source. */
export const fill = ({ start, rows }: { start: number; rows: number }): Float64Array => {
  const data = new Float64Array(rows)
  for (let row = 0; row < rows; row++) data[row] = 1e9 - 1 + 2 * ((start + row) % 2)
  return data
}

export const measure = async (stats: () => Promise<ReadonlyArray<number>>): Promise<void> => {
  const passes = async (count: number) => {
    for (let pass = 0; pass < count; pass++) {
      const [mean, sd] = await stats()
      check(mean === 1e9 && Math.abs(sd! - Math.sqrt(NUMBERS / (NUMBERS - 1))) < 1e-9, "the mean and the sd")
    }
  }
  await passes(WARM_UP_PASSES)
  const elapsed = stopwatch()
  await passes(TIMED_PASSES)
  report((NUMBERS * TIMED_PASSES) / elapsed())
}
