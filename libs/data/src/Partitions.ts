/** Values of any sendable kind, such as documents or graphs, that stay on the workers. */
import * as Effect from "effect/Effect"
import {
  type ClusterError,
  type InvalidValue,
  type Op,
  type Owned,
  type RefUnset,
  RemoteRef,
  type StoreFailed,
  Task,
  Value,
  type Work,
  type WorkerId,
} from "tutti"
import { operation, warnOfUnknownOptions } from "tutti/plugin"
import { checkRange, invalid, shown } from "./checks.ts"
import { dual } from "./dual.ts"
import { fold, hold, namingLosses, onEach, releaseAll } from "./parts/holding.ts"
import { type On, shareOf, workersOf } from "./parts/shares.ts"
import { plural, printable } from "./printing.ts"
import { type Location, readInto, type Source, writePart } from "./saves/blocks.ts"
import * as Saves from "./saves/saves.ts"
import { applyAll, type SharedWork, withShared } from "./sharedWork.ts"

export { unlink } from "./saves/saves.ts"

/** One or more values, in order. It is a small value itself, and can be passed to a task. */
export interface Partitions<A> {
  /** A reference to each partition, whose `owner` is its worker. */
  readonly refs: ReadonlyArray<RemoteRef.RemoteRef<A>>
}

type Ref<A> = RemoteRef.RemoteRef<A>

const check = <A>(partitions: Partitions<A>): Effect.Effect<ReadonlyArray<Ref<A>>, InvalidValue> =>
  Array.isArray(partitions?.refs) && !("columns" in partitions)
    ? Effect.succeed(partitions.refs)
    : invalid(`Expected Partitions, and got ${shown(partitions)}.`)

const describe = (index: number) => `partition ${index}`

const each = <A, B, E>(
  partitions: Partitions<A>,
  use: (ref: Ref<A>, index: number) => Op<B, E | RefUnset>,
): Op<Array<B>, E> =>
  Effect.flatMap(check(partitions), (refs) => namingLosses(refs, describe, onEach<A, B, E>(refs, use)))

/** The workers take partitions in turn. */
const deal = (count: number, options: On | undefined): Op<Array<WorkerId>> =>
  Effect.andThen(
    checkRange("The number of partitions", count, 1),
    Effect.map(workersOf(options), (workers) =>
      Array.from({ length: count }, (_, at) => workers[at % workers.length]!),
    ),
  )

const build = <A, E>(
  owners: ReadonlyArray<WorkerId>,
  fill: (ref: Ref<A>, index: number) => Op<void, E | RefUnset>,
): Owned<Partitions<A>, E> =>
  hold(
    owners,
    (on) => RemoteRef.empty<A>({ on, spill: true }),
    (refs) =>
      Effect.as(
        onEach<A, void, E>(refs, fill),
        printable({ refs }, () => `Partitions(${refs.length} on ${plural(new Set(owners).size, "worker")})`),
      ),
  )

const listOf = <A>(values: Iterable<A>): Effect.Effect<Array<A>, InvalidValue> =>
  typeof values === "object" && typeof values?.[Symbol.iterator] === "function" && !Effect.isEffect(values)
    ? Effect.sync(() => [...values])
    : invalid(`Expected an array or another iterable of values, and got ${shown(values)}.`)

/** Makes a partition of a copy of each value. */
export const scatter = <A>(values: Iterable<A>, options?: On): Owned<Partitions<A>> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("Partitions.scatter", options, { on: true })
    const all = yield* listOf(values)
    return yield* build<A, never>(yield* deal(all.length, options), (ref, index) => RemoteRef.set(ref, all[index]!))
  }).pipe(operation)

/** Shares many items out evenly and in order, as one array for each worker. */
export const split = <A>(items: Iterable<A>, options?: On): Owned<Partitions<Array<A>>> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("Partitions.split", options, { on: true })
    const [all, on] = [yield* listOf(items), yield* workersOf(options)]
    const shares = on.map((_, index) => shareOf(all.length, index, on.length))
    return yield* scatter(
      shares.map(({ start, end }) => all.slice(start, end)),
      { on },
    )
  }).pipe(operation)

/** Makes `count` partitions on the workers. The work gets the index of each. */
export const generate = <A, E = never>(
  count: number,
  work: Work<number, A, E>,
  options?: On,
): Owned<Partitions<A>, E> => {
  warnOfUnknownOptions("Partitions.generate", options, { on: true })
  return operation(
    Effect.flatMap(deal(count, options), (owners) =>
      build<A, E>(owners, (ref, index) => RemoteRef.compute(ref, work, index)),
    ),
  )
}

/** A copy of each partition, in order. */
export const gather = <A>(partitions: Partitions<A>): Op<Array<A>> =>
  operation(each<A, A, never>(partitions, RemoteRef.get))

/** Setting the target copies the result, so the new partition shares nothing with the old. */
const mapPartition = Task.make(
  "tutti/partitions/map",
  ([value, { work, target }]: [unknown, { work: SharedWork<never>; target?: Ref<unknown> }]) =>
    Effect.flatMap(applyAll(work, [value as never]), ([result]) =>
      target ? RemoteRef.set(target, result) : Effect.void,
    ),
)

/** With no target, the result is dropped where it was made. */
const mapOne = <A, B>(source: Ref<A>, work: SharedWork<never>, target?: Ref<B>) =>
  RemoteRef.use(source as Ref<unknown>, mapPartition, { input: { work, target: target as Ref<unknown> | undefined } })

/** New partitions of what the work gives for each, on the same workers. */
export const map: {
  <A, B, E = never>(work: Work<A, B, E>): (partitions: Partitions<A>) => Owned<Partitions<B>, E>
  <A, B, E = never>(partitions: Partitions<A>, work: Work<A, B, E>): Owned<Partitions<B>, E>
} = dual(
  2,
  <A, B, E = never>(partitions: Partitions<A>, work: Work<A, B, E>): Owned<Partitions<B>, E> =>
    Effect.gen(function* () {
      const [refs, portable] = [yield* check(partitions), yield* Task.portable(work)]
      const owners = refs.map(({ owner }) => owner)
      const mapped = withShared(portable, (shared) =>
        build<B, never>(owners, (target, index) => mapOne(refs[index]!, shared, target)),
      )
      return yield* Task.rethrow(work, namingLosses(refs, describe, mapped))
    }).pipe(operation),
)

/** Replaces each partition by what the work gives for it. */
export const update: {
  <A, E = never>(work: Work<A, A, E>): (partitions: Partitions<A>) => Op<void, E>
  <A, E = never>(partitions: Partitions<A>, work: Work<A, A, E>): Op<void, E>
} = dual(
  2,
  <A, E = never>(partitions: Partitions<A>, work: Work<A, A, E>): Op<void, E> =>
    operation(Effect.asVoid(each<A, void, E>(partitions, (ref) => RemoteRef.update(ref, work)))),
)

/** Runs work on each partition where it lies, for its effects. The work may change the value in place. */
export const forEach: {
  <A, E = never>(work: Work<A, unknown, E>): (partitions: Partitions<A>) => Op<void, E>
  <A, E = never>(partitions: Partitions<A>, work: Work<A, unknown, E>): Op<void, E>
} = dual(
  2,
  <A, E = never>(partitions: Partitions<A>, work: Work<A, unknown, E>): Op<void, E> =>
    operation(
      Effect.flatMap(Task.portable(work), (portable) =>
        Task.rethrow(
          work,
          withShared(portable, (shared) =>
            Effect.asVoid(each<A, void, never>(partitions, (ref) => mapOne(ref, shared))),
          ),
        ),
      ),
    ),
)

/** Runs work on each partition, and combines the results here, in order. */
export const mapReduce: {
  <A, B, E = never>(work: Work<A, B, E>, combine: (left: B, right: B) => B): (partitions: Partitions<A>) => Op<B, E>
  <A, B, E = never>(partitions: Partitions<A>, work: Work<A, B, E>, combine: (left: B, right: B) => B): Op<B, E>
} = dual(
  3,
  <A, B, E = never>(partitions: Partitions<A>, work: Work<A, B, E>, combine: (left: B, right: B) => B): Op<B, E> =>
    operation(
      fold(
        each<A, B, E>(partitions, (ref) => RemoteRef.use(ref, work)),
        combine,
      ),
    ),
)

/** Frees the workers' memory before the scope closes. Any later use is `RefReleased`. */
export const release = <A>(partitions: Partitions<A>): Op<void> =>
  operation(Effect.flatMap(check(partitions), releaseAll))

/** The codec throws only Tutti's own errors. */
const coded = <A>(convert: () => A) => Effect.try({ try: convert, catch: (error) => error as ClusterError })

const savePartition = Task.make("tutti/partitions/save", ([value, location]: [unknown, Location]) =>
  Effect.flatMap(
    coded(() => Value.toBytes(value, "partition")),
    (bytes) => writePart(location, bytes),
  ),
)

/** Each worker writes its own partitions. An earlier save in the directory stays whole until this one is, and then goes. */
export const save: {
  (directory: string): <A>(partitions: Partitions<A>) => Op<void, StoreFailed>
  <A>(partitions: Partitions<A>, directory: string): Op<void, StoreFailed>
} = dual(
  2,
  <A>(partitions: Partitions<A>, directory: string): Op<void, StoreFailed> =>
    operation(
      Effect.flatMap(check(partitions as Partitions<unknown>), (refs) =>
        Saves.save(directory, { kind: "Partitions" }, refs, describe, savePartition),
      ),
    ),
)

const loadPartition = Task.make("tutti/partitions/load", (source: Source) => {
  const bytes = new Uint8Array(source.bytes)
  return Effect.andThen(
    readInto(bytes, source, 0),
    coded(() => Value.fromBytes(bytes)),
  )
})

/** Reads a save onto any number of workers. The partitions stay as they were, and `A` is taken on trust. */
export const load = <A = unknown>(directory: string, options?: On): Owned<Partitions<A>, StoreFailed> =>
  Effect.gen(function* () {
    warnOfUnknownOptions("Partitions.load", options, { on: true })
    const manifest = yield* Saves.open(directory, "Partitions")
    const owners = yield* deal(manifest.parts.length, options)
    const sources = yield* Saves.locate(
      directory,
      manifest,
      owners.map((worker, part) => ({ worker, parts: [part] })),
    )
    const limit = Saves.fileLimit()
    const loaded = yield* build<unknown, StoreFailed>(owners, (ref, index) =>
      limit(ref.owner, RemoteRef.compute(ref, loadPartition, sources[index]![0]!)),
    )
    return loaded as Partitions<A>
  }).pipe(operation)
