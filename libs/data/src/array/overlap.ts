/** Work on parts that also needs the rows next to them, as a stencil or a moving average does. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { InvalidValue, type Owned, RemoteRef, Task, type Work } from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkRange } from "../checks.ts"
import { dual } from "../dual.ts"
import { type AnyArray, build, checkArray, type DArray, type Held, needing, type Part, type Place } from "./Layout.ts"
import { slice } from "./moving.ts"
import type { Numbers } from "./Numbers.ts"
import { type AnyWork, keepMapped, type PartJob, run, type WithInput, withJob } from "./PartJob.ts"

/** A part, with copies of the rows on either side of it. There are fewer than `depth` only where the array ends. */
export interface OverlappingPart<T extends Numbers = Float64Array> extends Part<T> {
  /** The rows just before its first, in their order. */
  readonly before: T
  /** The rows just after its last. */
  readonly after: T
}

/** How far `mapOverlap` looks. */
export interface Overlap {
  /** How many rows the work needs on each side of its own. */
  readonly depth: number
}

type Halo = Pick<OverlappingPart<Numbers>, "before" | "after">

const fetchHalo = Task.make(
  "tutti/array/halo",
  ({ array, place: { start, rows }, depth }: Overlap & { array: AnyArray; place: Place }) =>
    Effect.all(
      {
        before: slice(array, Math.max(start - depth, 0), start),
        after: slice(array, start + rows, Math.min(start + rows + depth, array.rows)),
      },
      { concurrency: "unbounded" },
    ),
)

/** Dask trims the overlap from a result, so those who know it expect the same. */
const UNTRIMMED = " Give none for the rows of `before` and `after`, since nothing is trimmed."

const mapPart = Task.make("tutti/array/mapOverlap", ([[target, source, halo], job]: [[Held, Held, Halo], PartJob]) =>
  Effect.flatMap(run(job, [{ ...source, ...halo }]), (result) =>
    Effect.mapError(
      keepMapped(target, source, result),
      ({ message }) => new InvalidValue({ message: message + UNTRIMMED }),
    ),
  ),
)

/** All halos arrive before any work begins. A worker that computes answers no neighbour, so they would take turns. */
const fetchHalos = (array: AnyArray, depth: number) =>
  Effect.forEach(
    array.parts,
    (place) =>
      Effect.tap(RemoteRef.empty<Halo>({ on: place.worker }), RemoteRef.compute(fetchHalo, { array, place, depth })),
    { concurrency: "unbounded" },
  )

const mapWithHalos = (array: AnyArray, depth: number, input: PartJob): Owned<AnyArray> =>
  Effect.scopedWith((scope) =>
    Effect.flatMap(Scope.provide(fetchHalos(array, depth), scope), (halos) =>
      build<Numbers, never>(array.parts, (target, index) =>
        RemoteRef.use([target, array.refs[index]!, halos[index]!], mapPart, { input }),
      ),
    ),
  )

/**
 * Like `map`, but a part also has `before` and `after`: copies of the `depth` rows on each side of it. They go straight
 * from worker to worker. The work gives numbers for the part's own rows.
 *
 * @example
 * DArray.mapOverlap(xs, ({ before, data }) => data.map((x, i) => x - (data[i - 1] ?? before[0] ?? 0)), { depth: 1 })
 */
export const mapOverlap: {
  <T extends Numbers, I, U extends Numbers, E = never>(
    work: Work<[OverlappingPart<T>, I], U, E>,
    options: Overlap & WithInput<I>,
  ): (array: DArray<T>) => Owned<DArray<U>, E>
  <T extends Numbers, U extends Numbers, E = never>(
    work: Work<OverlappingPart<T>, U, E>,
    options: Overlap,
  ): (array: DArray<T>) => Owned<DArray<U>, E>
  <T extends Numbers, I, U extends Numbers, E = never>(
    array: DArray<T>,
    work: Work<[OverlappingPart<T>, I], U, E>,
    options: Overlap & WithInput<I>,
  ): Owned<DArray<U>, E>
  <T extends Numbers, U extends Numbers, E = never>(
    array: DArray<T>,
    work: Work<OverlappingPart<T>, U, E>,
    options: Overlap,
  ): Owned<DArray<U>, E>
} = dual(
  3,
  <E>(array: AnyArray, work: AnyWork<unknown, E>, options: Overlap & Partial<WithInput<unknown>>): Owned<AnyArray, E> =>
    Effect.gen(function* () {
      warnOfUnknownOptions("DArray.mapOverlap", options, { depth: true, input: true })
      yield* checkArray(array)
      yield* checkRange("`depth`", options?.depth, 0)
      return yield* withJob(array, work, options, (_, job) => needing(array, mapWithHalos(array, options.depth, job)))
    }).pipe(operation),
)
