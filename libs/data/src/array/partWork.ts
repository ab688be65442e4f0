/** Users' work on whole parts. */
import * as Effect from "effect/Effect"
import { type Op, type Owned, RemoteRef, Task, type Work } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkRange, invalid, shown } from "../checks.ts"
import { dual } from "../dual.ts"
import { fold } from "../parts/holding.ts"
import type { On } from "../parts/shares.ts"
import { type AnyArray, build, type DArray, type Held, type Part, rowsOf, settle, split } from "./Layout.ts"
import { derive, onAligned } from "./moving.ts"
import { copyOf, isNumberList, isNumbers, type Numbers } from "./Numbers.ts"

/** A part of each of the arrays, all with the same rows. */
export type PartsOf<Arrays> = { -readonly [K in keyof Arrays]: Arrays[K] extends DArray<infer T> ? Part<T> : never }

interface Job {
  readonly work: Task.Portable<never, unknown, unknown>
  /** Whether the work takes an array of parts. */
  readonly isMany: boolean
}

type AnyWork<A, E> = Work<never, A, E>

/** The work gets objects of its own, so that it can change a part's numbers and nothing else. */
const run = ({ work, isMany }: Job, parts: ReadonlyArray<object>): Op<unknown> => {
  const views = parts.map((part) => ({ ...part }))
  return Effect.map(Task.applyAll(work, [(isMany ? views : views[0]) as never]), ([result]) => result)
}

const withJob = <A, E, E2, R>(
  arrays: AnyArray | ReadonlyArray<AnyArray>,
  work: AnyWork<unknown, E>,
  use: (arrays: ReadonlyArray<AnyArray>, job: Job) => Effect.Effect<A, E2, R>,
) =>
  Effect.flatMap(Task.portable(work), (portable) =>
    Task.rethrow(work, use([arrays].flat(), { work: portable, isMany: Array.isArray(arrays) })),
  )

/** It is copied, because work may return memory that it was given, or that it will use again. */
const keep = (part: Held, result: unknown, columns: number | undefined) => {
  const gave = `The work for ${rowsOf(part)} gave`
  if (!isNumbers(result))
    return invalid(`${gave} ${shown(result)}. It must give a typed array, such as a Float64Array.`)
  const width = columns ?? result.length / part.rows
  if (Number.isInteger(width) && width > 0 && result.length === part.rows * width)
    return Effect.succeed(settle(part, copyOf(result), width))
  const needed = columns === undefined ? "the same count, of 1 or more," : columns
  return invalid(`${gave} ${result.length} numbers. It must give ${needed} for each row.`)
}

const generatePart = Task.make(
  "tutti/array/generate",
  ([part, { work, columns }]: [Held, Pick<Job, "work"> & { columns: number }]) =>
    Effect.flatMap(run({ work, isMany: false }, [{ start: part.start, rows: part.rows, columns }]), (result) =>
      keep(part, result, columns),
    ),
)

/**
 * An array whose parts are made on the workers. `fill` gives the numbers of the rows that it is told of.
 *
 * @example
 * DArray.generate({ rows: 1e8 }, ({ start, rows }) => Float64Array.from({ length: rows }, (_, i) => start + i))
 */
export const generate = <T extends Numbers, E = never>(
  shape: On & { readonly rows: number; readonly columns?: number | undefined },
  fill: Work<Omit<Part, "data">, T, E>,
): Owned<DArray<T>, E> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("DArray.generate", shape, { on: true, rows: true, columns: true })
    const columns = shape?.columns ?? 1
    yield* checkRange("`rows`", shape?.rows, 0)
    yield* checkRange("`columns`", columns, 1)
    const input = { work: yield* Task.portable(fill), columns }
    const parts = yield* split(shape.rows, shape)
    return yield* Task.rethrow(
      fill,
      build<T, never>(parts, (ref) => RemoteRef.use(ref, generatePart, { input })),
    )
  }).pipe(operation)

const mapPart = Task.make("tutti/array/map", ([[target, ...sources], job]: [Array<Held>, Job]) =>
  // No rows tell no width.
  Effect.flatMap(run(job, sources), (result) =>
    keep(target!, result, target!.rows === 0 ? sources[0]!.columns : undefined),
  ),
)

/** A new array of what the work gives for each part: the same rows, with any type and any number of columns. */
export const map: {
  <T extends Numbers, U extends Numbers, E = never>(
    work: Work<Part<T>, U, E>,
  ): (array: DArray<T>) => Owned<DArray<U>, E>
  <T extends Numbers, U extends Numbers, E = never>(array: DArray<T>, work: Work<Part<T>, U, E>): Owned<DArray<U>, E>
} = dual(
  2,
  <T extends Numbers, U extends Numbers, E = never>(array: DArray<T>, work: Work<Part<T>, U, E>): Owned<DArray<U>, E> =>
    operation(withJob(array, work, (arrays, job) => derive<U, Job>(arrays, mapPart, job))),
)

/**
 * `map` over the same rows of several arrays. The result is split like the first.
 *
 * @example
 * DArray.zipWith([xs, ys], ([x, y]) => x.data.map((value, i) => value + y.data[i]))
 */
export const zipWith = <const Arrays extends ReadonlyArray<AnyArray>, U extends Numbers, E = never>(
  arrays: Arrays,
  work: Work<PartsOf<Arrays>, U, E>,
): Owned<DArray<U>, E> =>
  operation(
    Array.isArray(arrays)
      ? withJob(arrays, work, (all, job) => derive<U, Job>(all, mapPart, job))
      : invalid("DArray.zipWith takes its arrays in one array, as in zipWith([xs, ys], ([x, y]) => ...)."),
  )

const resultOfPart = Task.make("tutti/array/result", ([parts, job]: [Array<Held>, Job]) => run(job, parts))

const visitPart = Task.make("tutti/array/visit", ([parts, job]: [Array<Held>, Job]) => Effect.asVoid(run(job, parts)))

const updatePart = Task.make("tutti/array/update", ([parts, job]: [Array<Held>, Job]) =>
  Effect.flatMap(run(job, parts), (result) => {
    const { data } = parts[0]!
    const isNew = isNumbers(result) ? result.buffer !== data.buffer : Array.isArray(result)
    if (!isNew) return Effect.void
    const gave = `The update of ${rowsOf(parts[0]!)} gave`
    if (!isNumberList(result)) return invalid(`${gave} ${shown(result)}. It must give only numbers, or no array.`)
    if (result.length === data.length) return Effect.sync(() => data.set(result))
    return invalid(`${gave} ${result.length} numbers in place of ${data.length}. For another shape, use DArray.map.`)
  }),
)

/** Changes each part in place. The work writes to `data`, or gives as many new numbers, which take the array's type. */
export const update: {
  <T extends Numbers, E = never>(work: Work<Part<T>, unknown, E>): (array: DArray<T>) => Op<void, E>
  <T extends Numbers, E = never>(array: DArray<T>, work: Work<Part<T>, unknown, E>): Op<void, E>
} = dual(
  2,
  <T extends Numbers, E = never>(array: DArray<T>, work: Work<Part<T>, unknown, E>): Op<void, E> =>
    operation(
      withJob(array, work, (arrays, input) =>
        Effect.asVoid(onAligned<void, never>(arrays, (refs) => RemoteRef.use(refs, updatePart, { input }))),
      ),
    ),
)

/** Runs work on each part, of one array or of several, for its effects. */
export const forEach: {
  <T extends Numbers, E = never>(work: Work<Part<T>, unknown, E>): (array: DArray<T>) => Op<void, E>
  <T extends Numbers, E = never>(array: DArray<T>, work: Work<Part<T>, unknown, E>): Op<void, E>
  <const Arrays extends ReadonlyArray<AnyArray>, E = never>(
    arrays: Arrays,
    work: Work<PartsOf<Arrays>, unknown, E>,
  ): Op<void, E>
} = dual(
  2,
  <E>(arrays: AnyArray | ReadonlyArray<AnyArray>, work: AnyWork<unknown, E>): Op<void, E> =>
    operation(
      withJob(arrays, work, (all, input) =>
        Effect.asVoid(onAligned<void, never>(all, (refs) => RemoteRef.use(refs, visitPart, { input }))),
      ),
    ),
)

/**
 * Runs work on each part, of one array or of several, and combines the results here, in the order of the rows.
 *
 * @example
 * DArray.mapReduce(xs, ({ data }) => data.reduce((sum, x) => sum + x, 0), (left, right) => left + right)
 */
export const mapReduce: {
  <T extends Numbers, A, E = never>(
    work: Work<Part<T>, A, E>,
    combine: (left: A, right: A) => A,
  ): (array: DArray<T>) => Op<A, E>
  <T extends Numbers, A, E = never>(
    array: DArray<T>,
    work: Work<Part<T>, A, E>,
    combine: (left: A, right: A) => A,
  ): Op<A, E>
  <const Arrays extends ReadonlyArray<AnyArray>, A, E = never>(
    arrays: Arrays,
    work: Work<PartsOf<Arrays>, A, E>,
    combine: (left: A, right: A) => A,
  ): Op<A, E>
} = dual(
  3,
  <A, E>(
    arrays: AnyArray | ReadonlyArray<AnyArray>,
    work: AnyWork<A, E>,
    combine: (left: A, right: A) => A,
  ): Op<A, E> =>
    operation(
      fold(
        withJob(arrays, work, (all, input) =>
          onAligned<A, never>(all, (refs) => RemoteRef.use(refs, resultOfPart, { input }) as Op<A>),
        ),
        combine,
      ),
    ),
)
