/** Work by rows and by columns. */
import * as Effect from "effect/Effect"
import { type InvalidValue, type Op, type Owned, RemoteRef, Task, type Work } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkRange, invalid, shown } from "../checks.ts"
import { dual } from "../dual.ts"
import { applyAll, type SharedWork, withShared } from "../sharedWork.ts"
import { type AnyArray, checkArray, type DArray, type Held, onParts, release, settle } from "./Layout.ts"
import { derive } from "./moving.ts"
import { allocate, copyOf, isNumberList, type Numbers, typeOf } from "./Numbers.ts"
import { stats } from "./statistics/stats.ts"

export interface Columns {
  /** The columns to change, counted from 0. The others are copied. Default: all. */
  readonly columns?: ReadonlyArray<number> | undefined
}

/** Rows are given to the work this many at a time, which bounds the objects that are alive at once. */
const ROWS_PER_BATCH = 4096

const checkColumns = (array: AnyArray, columns: ReadonlyArray<number>): Effect.Effect<void, InvalidValue> =>
  Array.isArray(columns)
    ? Effect.forEach(columns, (column) => checkRange("A column's index", column, 0, array.columns - 1), {
        discard: true,
      })
    : invalid(`Expected the indices of columns in an array, and got ${shown(columns)}.`)

const chosenColumns = Effect.fnUntraced(function* (array: AnyArray, options: Columns | undefined) {
  yield* checkArray(array)
  const columns = options?.columns ?? Array.from({ length: array.columns }, (_, column) => column)
  yield* checkColumns(array, columns)
  return [...new Set(columns)]
})

const pick = ({ data, rows, columns }: Held, chosen: ReadonlyArray<number>): Numbers => {
  const picked = allocate(typeOf(data), rows * chosen.length)
  for (let row = 0, at = 0; row < rows; row++) for (const column of chosen) picked[at++] = data[row * columns + column]!
  return picked
}

const selectPart = Task.make("tutti/array/select", ([[target, source], chosen]: [Array<Held>, ReadonlyArray<number>]) =>
  settle(target!, pick(source!, chosen), chosen.length),
)

/** A new array of these columns, in this order. They count from 0, and may repeat. */
export const select: {
  (columns: ReadonlyArray<number>): <T extends Numbers>(array: DArray<T>) => Owned<DArray<T>>
  <T extends Numbers>(array: DArray<T>, columns: ReadonlyArray<number>): Owned<DArray<T>>
} = dual(
  2,
  <T extends Numbers>(array: DArray<T>, columns: ReadonlyArray<number>): Owned<DArray<T>> =>
    Effect.gen(function* () {
      yield* checkArray(array)
      yield* checkColumns(array, columns)
      if (columns.length === 0) return yield* invalid("DArray.select needs one column at least.")
      return yield* derive<T, ReadonlyArray<number>>([array], selectPart, columns)
    }).pipe(operation),
)

type AnyPortable = Task.Portable<never, unknown, unknown>

const mapRowsOfPart = Task.make("tutti/array/mapRows", ([[target, source], work]: [Array<Held>, AnyPortable]) =>
  Effect.gen(function* () {
    const { data, start, rows, columns } = source!
    let [result, width] = [new Float64Array(), columns]
    for (let first = 0; first < rows; first += ROWS_PER_BATCH) {
      // A copy, so that the work may sort its row.
      const batch = copyOf(data.subarray(first * columns, (first + ROWS_PER_BATCH) * columns))
      const inputs: Array<Numbers> = []
      for (let at = 0; at < batch.length; at += columns) inputs.push(batch.subarray(at, at + columns))
      let row = first
      for (const output of yield* Task.applyAll(work, inputs as Array<never>)) {
        const length = typeof output === "number" ? 1 : isNumberList(output) ? output.length : 0
        if (row === 0) [result, width] = [new Float64Array(rows * length), length]
        if (length === 0 || length !== width)
          return yield* invalid(
            `The work for row ${start + row} gave ${shown(output)}. It must give a number, or as many numbers for each row.`,
          )
        if (typeof output === "number") result[row++] = output
        else result.set(output as ArrayLike<number>, row++ * width)
      }
    }
    return settle(target!, result, width)
  }),
)

/**
 * A new array of what the work gives for each row: a number, or as many numbers each time.
 *
 * @example
 * DArray.mapRows(points, (row) => Math.hypot(...row))
 */
export const mapRows: {
  <T extends Numbers, E = never>(work: Work<T, number | ArrayLike<number>, E>): (array: DArray<T>) => Owned<DArray, E>
  <T extends Numbers, E = never>(array: DArray<T>, work: Work<T, number | ArrayLike<number>, E>): Owned<DArray, E>
} = dual(
  2,
  <T extends Numbers, E = never>(array: DArray<T>, work: Work<T, number | ArrayLike<number>, E>): Owned<DArray, E> =>
    operation(
      Effect.flatMap(Task.portable(work), (portable) =>
        Task.rethrow(work, derive<Float64Array, AnyPortable>([array], mapRowsOfPart, portable)),
      ),
    ),
)

/** The column's numbers become `(x - mean) / sd`. */
interface Scaling {
  readonly column: number
  readonly mean: number
  readonly sd: number
}

const scalePart = Task.make(
  "tutti/array/scale",
  ([[target, source], scalings]: [Array<Held>, ReadonlyArray<Scaling>]) => {
    const { columns } = source!
    const data = copyOf(source!.data, "Float64Array")
    for (const { column, mean, sd } of scalings)
      for (let at = column; at < data.length; at += columns) data[at] = (data[at]! - mean) / sd
    return settle(target!, data, columns)
  },
)

const scaled = (array: AnyArray, scalings: ReadonlyArray<Scaling>): Owned<DArray> =>
  derive<Float64Array, ReadonlyArray<Scaling>>([array], scalePart, scalings)

/** A new array whose columns have the mean 0 and the sd 1. A column that never varies becomes zeros. */
export const scale = (array: AnyArray, options?: Columns): Owned<DArray> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("DArray.scale", options, { columns: true })
    const columns = yield* chosenColumns(array, options)
    const { mean, sd } = yield* stats(array)
    return yield* scaled(
      array,
      columns.map((column) => ({ column, mean: mean[column]!, sd: sd[column] || 1 })),
    )
  }).pipe(operation)

const readColumn = Task.make("tutti/array/readColumn", ([part, column]: [Held, number]) => pick(part, [column]))

const writeColumn = Task.make(
  "tutti/array/writeColumn",
  ([{ data, rows, columns }, { column, numbers }]: [Held, { column: number; numbers: Numbers }]) => {
    for (let row = 0; row < rows; row++) data[row * columns + column] = numbers[row]!
  },
)

const mapColumn = Task.make(
  "tutti/array/mapColumn",
  ({ array, column, work }: { array: DArray; column: number; work: SharedWork<never> }): Op<void> =>
    Effect.gen(function* () {
      const whole = new Float64Array(array.rows)
      yield* onParts<void, never>(array, (ref, index) =>
        Effect.map(RemoteRef.use(ref, readColumn, { input: column }), (it) => whole.set(it, array.parts[index]!.start)),
      )
      const [output] = yield* applyAll(work, [whole as never])
      if (!isNumberList(output) || output.length !== array.rows)
        return yield* invalid(
          `The work for column ${column} gave ${shown(output)}. It must give ${array.rows} numbers, one for each row.`,
        )
      whole.set(output)
      yield* onParts<void, never>(array, (ref, index) => {
        const { start, rows } = array.parts[index]!
        return RemoteRef.use(ref, writeColumn, { input: { column, numbers: whole.subarray(start, start + rows) } })
      })
    }),
)

/**
 * A new array of what the work gives for each column. The work sees a whole column, so it can rank or accumulate. The
 * array's workers share out the columns, and each holds one at a time.
 */
export const mapColumns: {
  <E = never>(work: Work<Float64Array, ArrayLike<number>, E>, options?: Columns): (array: AnyArray) => Owned<DArray, E>
  <E = never>(array: AnyArray, work: Work<Float64Array, ArrayLike<number>, E>, options?: Columns): Owned<DArray, E>
} = dual(
  2,
  <E = never>(array: AnyArray, work: Work<Float64Array, ArrayLike<number>, E>, options?: Columns): Owned<DArray, E> =>
    Effect.gen(function* () {
      warnOfUnknownOptions("DArray.mapColumns", options, { columns: true })
      const columns = yield* chosenColumns(array, options)
      const portable = yield* Task.portable(work)
      const result = yield* scaled(array, [])
      const workers = [...new Set(array.parts.map(({ worker }) => worker))]
      const onWorker = (shared: SharedWork<never>) => (on: number, index: number) =>
        Effect.forEach(
          columns.filter((_, at) => at % workers.length === index),
          (column) => Task.call(mapColumn, { array: result, column, work: shared }, { on }),
        )
      const all = withShared(portable, (shared) =>
        Effect.forEach(workers, onWorker(shared), { concurrency: "unbounded" }),
      )
      yield* Effect.onError(Task.rethrow(work, all), () => Effect.ignore(release(result)))
      return result
    }).pipe(operation),
  { hasOptions: true },
)
