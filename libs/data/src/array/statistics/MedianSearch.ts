/** Finds a median by asking how many values lie at or below a guess. It never sees more than two values at a time. */

/** What is known of some values without a search. */
export interface Extent {
  readonly count: number
  /** Both are NaN if any value is. */
  readonly least: number
  readonly most: number
}

/** How some values lie around a guess. */
export interface Answer {
  /** Those at or below it. */
  readonly count: number
  /** The greatest of those, or -Infinity. */
  readonly below: number
  /** The least of the others, or Infinity. */
  readonly above: number
}

export const extentOf = (sorted: ArrayLike<number>): Extent => {
  const most = sorted[sorted.length - 1] ?? NaN
  return { count: sorted.length, least: Number.isNaN(most) ? NaN : sorted[0]!, most }
}

export const mergeExtents = (left: Extent, right: Extent): Extent => ({
  count: left.count + right.count,
  least: Math.min(left.least, right.least),
  most: Math.max(left.most, right.most),
})

export const answerOf = (sorted: ArrayLike<number>, guess: number): Answer => {
  let [count, end] = [0, sorted.length]
  while (count < end) {
    const middle = Math.floor((count + end) / 2)
    if (sorted[middle]! <= guess) count = middle + 1
    else end = middle
  }
  return { count, below: sorted[count - 1] ?? -Infinity, above: sorted[count] ?? Infinity }
}

export const mergeAnswers = (left: Answer, right: Answer): Answer => ({
  count: left.count + right.count,
  below: Math.max(left.below, right.below),
  above: Math.min(left.above, right.above),
})

const float = new Float64Array(1)
const bits = new BigInt64Array(float.buffer)

/** A double's position among all doubles. Both zeros are at 0. */
const positionOf = (value: number): bigint => {
  float[0] = Math.abs(value)
  return value < 0 ? -bits[0]! : bits[0]!
}

/** Halves the doubles between the two, not the distance, so that 64 halvings settle any range. */
const halfway = (low: number, high: number): number => {
  const position = (positionOf(low) + positionOf(high)) >> 1n
  bits[0] = position < 0n ? -position : position
  return position < 0n ? -float[0]! : float[0]!
}

const average = (low: number, high: number): number =>
  Number.isFinite(low + high) ? (low + high) / 2 : low / 2 + high / 2

export class MedianSearch {
  /** Absent until it is found. */
  median: number | undefined
  readonly #count: number
  /** The lower middle value is one of these two, or between them. */
  #low: number
  #high: number

  constructor({ count, least, most }: Extent) {
    this.#count = count
    this.#low = least
    this.#high = most
    if (Number.isNaN(least)) this.median = NaN
  }

  get guess(): number {
    return halfway(this.#low, this.#high)
  }

  /** Takes the answer of all the values to `guess`. */
  learn({ count, below, above }: Answer): void {
    const lowerHalf = Math.ceil(this.#count / 2)
    // Adding 0 turns -0 into 0, so that the order of the two zeros never shows.
    if (count === lowerHalf) this.median = (this.#count % 2 === 0 ? average(below, above) : below) + 0
    else if (this.#low === this.#high) this.median = below + 0
    else if (count > lowerHalf) this.#high = below
    else this.#low = above
  }
}
