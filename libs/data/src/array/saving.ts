/** Arrays on disk. */
import * as Effect from "effect/Effect"
import { type Op, type Owned, RemoteRef, type StoreFailed, Task } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { dual } from "../dual.ts"
import type { On } from "../parts/shares.ts"
import { type Location, readInto, type Source, writePart } from "../saves/blocks.ts"
import * as Saves from "../saves/saves.ts"
import {
  type AnyArray,
  build,
  checkArray,
  describePart,
  type Filling,
  type Held,
  overlap,
  settle,
  split,
} from "./Layout.ts"
import { allocate, bytesOf, bytesPerElement, type Numbers } from "./Numbers.ts"

const savePart = Task.make("tutti/array/save", ([{ data }, location]: [Held, Location]) =>
  writePart(location, bytesOf(data)),
)

/** Each worker writes its own part. An earlier save in the directory stays whole until this one is, and then goes. */
export const save: {
  (directory: string): (array: AnyArray) => Op<void, StoreFailed>
  (array: AnyArray, directory: string): Op<void, StoreFailed>
} = dual(
  2,
  (array: AnyArray, directory: string): Op<void, StoreFailed> =>
    operation(
      Effect.flatMap(checkArray(array), () => {
        const { type, columns, parts, refs } = array
        return Saves.save(
          directory,
          { kind: "DArray", type, columns },
          refs,
          (index) => describePart(parts[index]!),
          savePart,
        )
      }),
    ),
)

/** Bytes of one file. */
interface Stretch {
  readonly source: Source
  readonly from: number
  readonly length: number
}

const loadPart = Task.make(
  "tutti/array/load",
  ([part, { type, columns, stretches }]: [Held, Filling & { stretches: Array<Stretch> }]) =>
    Effect.gen(function* () {
      const data = allocate(type, part.rows * columns)
      let at = 0
      for (const { source, from, length } of stretches) {
        yield* readInto(bytesOf(data).subarray(at, at + length), source, from)
        at += length
      }
      return settle(part, data, columns)
    }),
)

/** Reads a save onto any number of workers. Rows that are not on a worker's own disk come from a node that has them. */
export const load = (directory: string, options?: On): Owned<AnyArray, StoreFailed> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("DArray.load", options, { on: true })
    const manifest = yield* Saves.open(directory, "DArray")
    const { type, columns } = manifest.contents
    const rowBytes = columns * bytesPerElement(type)
    let total = 0
    const saved = manifest.parts.map(({ bytes }, part) => {
      const [start, rows] = [total, bytes / rowBytes]
      total += rows
      return { part, start, rows }
    })
    const places = yield* split(total, options)
    const ranges = places.map(({ start, rows }) =>
      saved
        .filter((it) => it.start < start + rows && start < it.start + it.rows)
        .map((it) => ({ part: it.part, ...overlap(it, start, start + rows) })),
    )
    const needs = places.map(({ worker }, index) => ({ worker, parts: ranges[index]!.map(({ part }) => part) }))
    const sources = yield* Saves.locate(directory, manifest, needs)
    return yield* build<Numbers, StoreFailed>(places, (ref, index) => {
      const stretches = ranges[index]!.map(({ from, to }, at) => ({
        source: sources[index]![at]!,
        from: from * rowBytes,
        length: (to - from) * rowBytes,
      }))
      return RemoteRef.use(ref, loadPart, { input: { type, columns, stretches } })
    })
  }).pipe(operation)
