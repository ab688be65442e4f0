/** The fastest plain loop that is accurate near 1e9: one pass, with sums taken from the first value. */
import { fill, measure, NUMBERS } from "./arrayWork.ts"

const statsOf = (data: Float64Array): Array<number> => {
  const origin = data[0]!
  let sum = 0
  let squares = 0
  for (let at = 0; at < data.length; at++) {
    const offset = data[at]! - origin
    sum += offset
    squares += offset * offset
  }
  return [origin + sum / data.length, Math.sqrt((squares - (sum * sum) / data.length) / (data.length - 1))]
}

const numbers = fill({ start: 0, rows: NUMBERS })
await measure(async () => statsOf(numbers))
