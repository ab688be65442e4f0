/** Rows on their way to the workers, back, and from worker to worker. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { type ClusterError, type Op, type Owned, type RefUnset, RemoteRef, Task } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkRange, invalid, shown } from "../checks.ts"
import { dual } from "../dual.ts"
import { onEach } from "../parts/holding.ts"
import type { On } from "../parts/shares.ts"
import {
  type AnyArray,
  build,
  checkArray,
  type DArray,
  type Filling,
  type Held,
  type HeldRef,
  needing,
  onParts,
  overlap,
  type Place,
  settle,
  split,
} from "./Layout.ts"
import { allocate, bytesPerElement, copyOf, isNumbers, type Numbers, type NumberType, typeOf } from "./Numbers.ts"
import { refuseWithinUpdate } from "./updates.ts"

/** Rows travel in pieces of this size, so that moving a part takes little memory and meets no limit on a value. */
export const PIECE_BYTES = 16 * 2 ** 20

/** Ranges of elements that together run from `from` up to `to`. */
function* pieces(type: NumberType, from: number, to: number) {
  const step = PIECE_BYTES / bytesPerElement(type)
  for (let at = from; at < to; at += step) yield [at, Math.min(at + step, to)] as const
}

const readPiece = Task.make("tutti/array/read", ([{ data }, [from, to]]: [Held, readonly [number, number]]) =>
  data.subarray(from, to),
)

interface Piece {
  readonly numbers: Numbers
  readonly at: number
}

const writePiece = Task.make("tutti/array/write", ([{ data }, { numbers, at }]: [Held, Piece]) => data.set(numbers, at))

const zero = Task.make("tutti/array/zero", ([part, { type, columns }]: [Held, Pick<AnyArray, "type" | "columns">]) =>
  settle(part, allocate(type, part.rows * columns), columns),
)

/** Splits a copy of the numbers over the workers, by rows. */
export const scatter = <T extends Numbers>(
  data: T,
  options?: On & { readonly columns?: number | undefined },
): Owned<DArray<T>> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("DArray.scatter", options, { on: true, columns: true })
    if (!isNumbers(data))
      return yield* invalid(
        `DArray.scatter needs a typed array of numbers, such as Float64Array.from(values), and got ${shown(data)}.`,
      )
    const [type, columns] = [typeOf(data), options?.columns ?? 1]
    yield* checkRange("`columns`", columns, 1)
    if (data.length % columns !== 0)
      return yield* invalid(`${data.length} numbers do not make whole rows of ${columns} columns.`)
    const parts = yield* split(data.length / columns, options)
    const send = Effect.fnUntraced(function* (ref: HeldRef, index: number) {
      const { start, rows } = parts[index]!
      const own = data.subarray(start * columns)
      const filling = yield* RemoteRef.use(ref, zero, { input: { type, columns } })
      for (const [at, end] of pieces(type, 0, rows * columns)) {
        const view = own.subarray(at, end)
        // Shared memory is not copied by being sent.
        const numbers = view.buffer instanceof SharedArrayBuffer ? copyOf(view) : view
        yield* RemoteRef.use(ref, writePiece, { input: { numbers, at } })
      }
      return filling
    })
    return yield* build<T, never>(parts, send)
  }).pipe(operation)

/**
 * The rows from `startRow` up to, and not including, `endRow`. Only their owners are asked. Any work on the array may do
 * it, but not that of `update`.
 */
export const slice: {
  (startRow: number, endRow: number): <T extends Numbers>(array: DArray<T>) => Op<T>
  <T extends Numbers>(array: DArray<T>, startRow: number, endRow: number): Op<T>
} = dual(
  3,
  <T extends Numbers>(array: DArray<T>, startRow: number, endRow: number): Op<T> =>
    Effect.gen(function* () {
      yield* checkArray(array)
      yield* checkRange("The first row of a slice", startRow, 0, array.rows)
      yield* checkRange("The end of a slice", endRow, startRow, array.rows)
      yield* refuseWithinUpdate(array)
      const { type, columns, parts } = array
      const result = allocate(type, (endRow - startRow) * columns)
      const fetch = Effect.fnUntraced(function* (ref: HeldRef, index: number) {
        const { from, to } = overlap(parts[index]!, startRow, endRow)
        const offset = (parts[index]!.start - startRow) * columns
        for (const piece of pieces(type, from * columns, to * columns))
          result.set(yield* RemoteRef.use(ref, readPiece, { input: piece }), offset + piece[0])
      })
      yield* needing(array, onEach<Held, void, never>(array.readers, fetch))
      return result as T
    }).pipe(operation),
)

/** All the numbers, row after row. */
export const gather = <T extends Numbers>(array: DArray<T>): Op<T> => operation(slice(array, 0, array?.rows))

const pull = Task.make("tutti/array/pull", ([part, source]: [Held, AnyArray]) =>
  Effect.map(slice(source, part.start, part.start + part.rows), (data) => settle(part, data, source.columns)),
)

const copyTo = <T extends Numbers>(array: DArray<T>, parts: ReadonlyArray<Place>): Owned<DArray<T>> =>
  needing(
    array,
    build<T, never>(parts, (ref) => RemoteRef.use(ref, pull, { input: array })),
  )

/** An array of its own with the same numbers. With `on`, the rows go straight from worker to worker. */
export const copy = <T extends Numbers>(array: DArray<T>, options?: On): Owned<DArray<T>> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("DArray.copy", options, { on: true })
    yield* checkArray(array)
    return yield* copyTo(array, options?.on === undefined ? array.parts : yield* split(array.rows, options))
  }).pipe(operation)

const isSplitAlike = (left: AnyArray, right: AnyArray): boolean =>
  left.parts.length === right.parts.length &&
  left.parts.every(
    ({ worker, rows }, index) => worker === right.parts[index]!.worker && rows === right.parts[index]!.rows,
  )

export const checkSameRows = Effect.fnUntraced(function* (arrays: ReadonlyArray<AnyArray>) {
  if (!Array.isArray(arrays) || arrays.length === 0)
    return yield* invalid(`Expected one or more DArrays in an array, and got ${shown(arrays)}.`)
  yield* Effect.forEach(arrays, checkArray)
  const counts = arrays.map(({ rows }) => rows)
  if (new Set(counts).size > 1)
    return yield* invalid(
      `Arrays that are used together need the same number of rows, and these have ${counts.join(", ")}.`,
    )
})

/**
 * Gives `use` the references that hold the same rows of each array, for each part of the first. An array that is
 * split another way is copied for that time.
 */
export const aligned = <A, E, R>(
  arrays: ReadonlyArray<AnyArray>,
  use: (refsAt: (index: number) => Array<HeldRef>) => Effect.Effect<A, E, R>,
) =>
  Effect.scopedWith(
    Effect.fnUntraced(function* (scope) {
      yield* checkSameRows(arrays)
      const first = arrays[0]!
      const alike = yield* Effect.forEach(arrays, (array) =>
        isSplitAlike(first, array) ? Effect.succeed(array) : Scope.provide(copyTo(array, first.parts), scope),
      )
      return yield* needing(
        first,
        use((index) => alike.map(({ refs }) => refs[index]!)),
      )
    }),
  )

/** Work on the same rows of several arrays, for each part of the first. */
export const onAligned = <A, E>(
  arrays: ReadonlyArray<AnyArray>,
  each: (refs: Array<HeldRef>) => Op<A, E | RefUnset>,
): Op<Array<A>, E> => aligned(arrays, (refsAt) => onParts<A, E>(arrays[0]!, (_, index) => each(refsAt(index))))

/** A new array, split like the first of these. The task gets the part to fill, and then the same rows of each. */
export const derive = <T extends Numbers, I>(
  arrays: ReadonlyArray<AnyArray>,
  task: Task.Task<[Array<Held>, I], Filling, ClusterError>,
  input: I,
): Owned<DArray<T>> =>
  aligned(arrays, (refsAt) =>
    build<T, never>(arrays[0]!.parts, (ref, index) => RemoteRef.use([ref, ...refsAt(index)], task, { input })),
  )
