/** Every statistic is found by bucket. With no buckets, all rows are in one. */
import * as Effect from "effect/Effect"
import type { InvalidValue, Op } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { invalid } from "../../checks.ts"
import { type AnyArray, checkArray, type Held } from "../Layout.ts"
import { allocate, type Numbers, typeOf } from "../Numbers.ts"

export interface By {
  /** One column of whole numbers, which gives each row's bucket. */
  readonly by: AnyArray
}

/** A statistic of each column: of all rows, or with `by` of each bucket that has rows, in rising order. */
export interface Statistic<A> {
  (array: AnyArray): Op<A>
  (array: AnyArray, options: By): Op<Map<number, A>>
}

const ONLY_BUCKET = 0

/** On a worker: the rows of each bucket, given an array's part and perhaps that of its buckets. */
export const bucketsOf = ([part, by]: ReadonlyArray<Held>): Effect.Effect<Map<number, Numbers>, InvalidValue> => {
  const { data, start, rows, columns } = part!
  if (by === undefined) return Effect.succeed(new Map([[ONLY_BUCKET, data]]))
  const runs = new Map<number, { from: number; length: number }>()
  for (let row = 0; row < rows; row++) {
    const bucket = by.data[row]!
    const run = runs.get(bucket)
    if (run) run.length += columns
    else if (Number.isInteger(bucket)) runs.set(bucket, { from: 0, length: columns })
    else return invalid(`A bucket must be a whole number, and that of row ${start + row} is ${bucket}.`)
  }
  const sorted = allocate(typeOf(data), data.length)
  const buckets = new Map<number, Numbers>()
  let end = 0
  for (const [bucket, run] of runs) {
    run.from = end
    end += run.length
    buckets.set(bucket, sorted.subarray(run.from, end))
  }
  for (let row = 0, at = 0; row < rows; row++) {
    const run = runs.get(by.data[row]!)!
    for (let column = 0; column < columns; column++) sorted[run.from++] = data[at++]!
  }
  return Effect.succeed(buckets)
}

export const mapValues = <K, A, B>(map: ReadonlyMap<K, A>, change: (value: A) => B): Map<K, B> =>
  new Map(Array.from(map, ([key, value]) => [key, change(value)]))

/** One map, in rising order of the keys, with the values of equal keys combined. */
export const mergeMaps = <A>(maps: Iterable<ReadonlyMap<number, A>>, combine: (left: A, right: A) => A) => {
  const merged = new Map<number, A>()
  for (const map of maps)
    for (const [key, value] of map) merged.set(key, merged.has(key) ? combine(merged.get(key)!, value) : value)
  return new Map([...merged].sort(([left], [right]) => left - right))
}

/** Joins what the parts found for each bucket and column. */
export const mergeColumns = <A>(
  results: Iterable<ReadonlyMap<number, Array<A>>>,
  combine: (left: A, right: A) => A,
): Map<number, Array<A>> => mergeMaps(results, (left, right) => left.map((it, column) => combine(it, right[column]!)))

export const eachColumn = <A>(columns: number, find: (column: number) => A): Array<A> =>
  Array.from({ length: columns }, (_, column) => find(column))

/** Gives both forms of a statistic. `find` gets the array, followed by its buckets if it has any. */
export const statistic = <A>(
  name: string,
  find: (arrays: ReadonlyArray<AnyArray>) => Op<Map<number, A>>,
): Statistic<A> =>
  Effect.fnUntraced(function* (array: AnyArray, options?: By) {
    if (options === undefined) return (yield* find([array])).get(ONLY_BUCKET)
    if (options?.by === undefined)
      return yield* invalid("Give the buckets as an option, as in stats(array, { by: buckets }).")
    warnOfUnknownOptions(`DArray.${name}`, options, { by: true })
    yield* checkArray(options.by)
    if (options.by.columns !== 1)
      return yield* invalid(`\`by\` must have one column, and has ${options.by.columns}. Pick one with DArray.select.`)
    return yield* find([array, options.by])
  }, operation) as Statistic<A>
