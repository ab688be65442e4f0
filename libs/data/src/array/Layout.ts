/** An array as its users hold it: a shape, and where each run of rows lies. */

import * as Effect from "effect/Effect"
import { type InvalidValue, type Op, type Owned, type RefUnset, RemoteRef, Task, type WorkerId } from "tutti"
import { operation } from "tutti/plugin"
import { invalid, shown } from "../checks.ts"
import { hold, namingLosses, onEach, releaseAll } from "../parts/holding.ts"
import { type On, shareOf, workersOf } from "../parts/shares.ts"
import { plural, printable } from "../printing.ts"
import type { Numbers, NumberType } from "./Numbers.ts"

/** One worker's rows, as work on that worker sees them. The cell (r, c) is `data[(r - start) * columns + c]`. */
export interface Part<T extends Numbers = Float64Array> {
  readonly data: T
  /** The index of its first row in the whole array. */
  readonly start: number
  readonly rows: number
  readonly columns: number
}

/** Where a run of rows lies. */
export interface Place {
  readonly worker: WorkerId
  readonly start: number
  readonly rows: number
}

/** A part on its worker. It is made empty and filled there, so that its numbers are never copied in. */
export interface Held extends Part<Numbers> {
  data: Numbers
  columns: number
}

export type HeldRef = RemoteRef.RemoteRef<Held>

/** A row-major matrix, split by rows over workers. It is a small value, and can be passed to a task. */
export interface DArray<T extends Numbers = Float64Array> {
  readonly rows: number
  readonly columns: number
  /** The class of its typed arrays, by name. */
  readonly type: T[typeof Symbol.toStringTag]
  readonly parts: ReadonlyArray<Place>
  /** Not for users: its shape may change in any release. */
  readonly refs: ReadonlyArray<HeldRef>
  /** Not for users. The same memory, for reads that don't wait behind work: two parts' work may read each other's rows. */
  readonly readers: ReadonlyArray<HeldRef>
  readonly _types?: () => T
}

export type AnyArray = DArray<Numbers>

/** What filling a part made of it. */
export interface Filling {
  readonly type: NumberType
  readonly columns: number
}

export const checkArray = (array: AnyArray): Effect.Effect<void, InvalidValue> =>
  Array.isArray(array?.refs) && Array.isArray(array.parts)
    ? Effect.void
    : invalid(`Expected a DArray, and got ${shown(array)}.`)

/** Rows in even shares. No part is empty, except the only one of an array with no rows. */
export const split = (rows: number, options: On | undefined): Op<ReadonlyArray<Place>> =>
  Effect.map(workersOf(options), (all) =>
    all.slice(0, Math.max(1, rows)).map((worker, index, { length }) => {
      const { start, end } = shareOf(rows, index, length)
      return { worker, start, rows: end - start }
    }),
  )

export const rowsOf = ({ start, rows }: Pick<Place, "start" | "rows">): string =>
  rows === 0 ? "no rows" : rows === 1 ? `row ${start}` : `rows ${start} to ${start + rows - 1}`

export const describePart = (place: Place): string => `${rowsOf(place)} of an array`

/** What a part has of the rows from `start` up to `end`, counted from its own first row. */
export const overlap = (part: Pick<Place, "start" | "rows">, start: number, end: number) => ({
  from: Math.max(start - part.start, 0),
  to: Math.min(end - part.start, part.rows),
})

/** An effect that needs the array's parts, so that a lost worker's error says which rows are gone. */
export const needing = <A, E, R>({ parts, refs }: AnyArray, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  namingLosses(refs, (index) => describePart(parts[index]!), effect)

export const onParts = <A, E>(
  array: AnyArray,
  each: (ref: HeldRef, index: number) => Op<A, E | RefUnset>,
): Op<Array<A>, E> => needing(array, onEach<Held, A, E>(array.refs, each))

const assemble = <T extends Numbers>(
  parts: ReadonlyArray<Place>,
  refs: ReadonlyArray<HeldRef>,
  readers: ReadonlyArray<HeldRef>,
  fillings: ReadonlyArray<Filling>,
): Effect.Effect<DArray<T>, InvalidValue> => {
  const { type, columns } = fillings[0]!
  const odd = fillings.findIndex((it) => it.type !== type || it.columns !== columns)
  const gave = (at: number) => `a ${fillings[at]!.type} of ${fillings[at]!.columns} columns for ${rowsOf(parts[at]!)}`
  if (odd >= 0) return invalid(`The work gave ${gave(0)}, and ${gave(odd)}. All parts must be alike.`)
  const last = parts.at(-1)!
  const rows = last.start + last.rows
  const text = () => `DArray(${rows} x ${columns} ${type} in ${plural(parts.length, "part")})`
  return Effect.succeed(printable<DArray<T>>({ rows, columns, type, parts, refs, readers }, text))
}

const mirror = Task.make("tutti/array/mirror", ([reader, part]: [Held, Held]) => void Object.assign(reader, part))

/** A new array in the current scope. `fill` sends work to each part that sets its `data` and `columns`. */
export const build = <T extends Numbers, E>(
  parts: ReadonlyArray<Place>,
  fill: (ref: HeldRef, index: number) => Op<Filling, E | RefUnset>,
): Owned<DArray<T>, E> =>
  hold(
    [...parts, ...parts],
    ({ worker, start, rows }) =>
      RemoteRef.make<Held>({ data: new Uint8Array(), start, rows, columns: 0 }, { on: worker }),
    Effect.fnUntraced(function* (made) {
      const [refs, readers] = [made.slice(0, parts.length), made.slice(parts.length)]
      const fillings = yield* onEach<Held, Filling, E>(refs, (ref, index) =>
        Effect.tap(fill(ref, index), RemoteRef.use([readers[index]!, ref], mirror)),
      )
      return yield* assemble<T>(parts, refs, readers, fillings)
    }),
  )

/** The worker's side of `build`. */
export const settle = (part: Held, data: Numbers, columns: number): Filling => {
  part.data = data
  part.columns = columns
  return { type: data[Symbol.toStringTag], columns }
}

/** Frees the workers' memory before the scope closes. Any later use is `RefReleased`. */
export const release = (array: AnyArray): Op<void> =>
  operation(Effect.andThen(checkArray(array), () => releaseAll([...array.refs, ...array.readers])))
