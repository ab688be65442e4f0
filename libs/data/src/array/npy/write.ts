/** Writes a .npy file on the caller's disk. The rows pass through a piece at a time. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { InvalidValue, Op, StoreFailed } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkPath, invalid, shown } from "../../checks.ts"
import { dual } from "../../dual.ts"
import { writeFile } from "../../writeFile.ts"
import { type AnyArray, checkArray } from "../Layout.ts"
import { PIECE_BYTES, slice } from "../moving.ts"
import { bytesOf, bytesPerElement } from "../Numbers.ts"
import { descrOf } from "./dtypes.ts"
import { formatHeader, product } from "./header.ts"

/** How `writeNpy` presents the numbers to NumPy. */
export interface WriteNpyOptions {
  /** Any shape with as many numbers. Default: `[rows, columns]`, or `[rows]` for an array of one column. */
  readonly shape?: ReadonlyArray<number> | undefined
}

/** NumPy opens no array with more. */
const MAX_AXES = 64

const checkShape = ({ rows, columns }: AnyArray, shape: ReadonlyArray<number>): Effect.Effect<void, InvalidValue> =>
  Array.isArray(shape) &&
  shape.length <= MAX_AXES &&
  shape.every((length) => Number.isSafeInteger(length) && length >= 0) &&
  product(shape) === rows * columns
    ? Effect.void
    : invalid(`\`shape\` must be a list of lengths whose product is ${rows * columns}, and is ${shown(shape)}.`)

const piecesOf = (array: AnyArray) => {
  const step = Math.ceil(PIECE_BYTES / (array.columns * bytesPerElement(array.type)))
  const starts = Array.from({ length: Math.ceil(array.rows / step) }, (_, piece) => piece * step)
  return Stream.mapEffect(Stream.fromIterable(starts, { chunkSize: 1 }), (start) =>
    Effect.map(slice(array, start, Math.min(start + step, array.rows)), bytesOf),
  )
}

/** Writes a file for `numpy.load`, with the array's own type. The file appears whole or not at all. */
export const writeNpy: {
  (file: string, options?: WriteNpyOptions): (array: AnyArray) => Op<void, StoreFailed>
  (array: AnyArray, file: string, options?: WriteNpyOptions): Op<void, StoreFailed>
} = dual(
  2,
  (array: AnyArray, file: string, options?: WriteNpyOptions): Op<void, StoreFailed> =>
    Effect.gen(function* () {
      warnOfUnknownOptions("DArray.writeNpy", options, { shape: true })
      yield* checkArray(array)
      yield* checkPath("DArray.writeNpy", file)
      const shape = options?.shape ?? (array.columns === 1 ? [array.rows] : [array.rows, array.columns])
      yield* checkShape(array, shape)
      yield* writeFile("array", file, piecesOf(array), async function* (pieces) {
        yield formatHeader(descrOf(array.type), shape)
        yield* pieces
      })
    }).pipe(operation),
  { hasOptions: true },
)
