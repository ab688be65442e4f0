/** Saving, finding and removing parts that may lie on many disks. The caller's disk has the manifest. */
import { rm } from "node:fs/promises"
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { Cluster, type Op, RemoteRef, StoreFailed, Task, type WorkerId } from "tutti"
import { operation } from "tutti/plugin"
import { syncDirectory } from "tutti/store"
import { namingLosses, onEach } from "../parts/holding.ts"
import { BLOCK_BYTES, type Location, type Source } from "./blocks.ts"
import { nameForAll } from "./directory.ts"
import { attempt, fileOf, findParts, isMissing, type Sweep, sweep, sweepHere } from "./disk.ts"
import { type Contents, commit, type Manifest, manifestIn, newId, readManifest, type SavedPart } from "./Manifest.ts"

/** How long tidying up after a save waits for a worker that is busy. `unlink` removes what stays. */
const TIDY_PATIENCE = "10 seconds"

/** More would bury the advice. */
const MAX_PARTS_NAMED = 5

/** Enough to keep a disk busy, and far below a process's limit on open files. */
const FILES_PER_WORKER = 4

/** Makes work on files wait its turn, for each worker by itself. */
export const fileLimit = () => {
  const limits = new Map<WorkerId, Semaphore.Semaphore>()
  return <A, E, R>(worker: WorkerId, work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
    if (!limits.has(worker)) limits.set(worker, Semaphore.makeUnsafe(FILES_PER_WORKER))
    return limits.get(worker)!.withPermits(1)(work)
  }
}

/** The nodes that can be asked about their disks. */
const reachable: Op<Array<WorkerId>> = Effect.map(Cluster.available, (workers) => [...new Set([...workers, 1])])

const sweepOn = (nodes: ReadonlyArray<WorkerId>, what: Sweep): Op<void, StoreFailed> =>
  Effect.flatMap(
    // Each node does its best, even when another has failed.
    Effect.forEach(
      [...[...new Set(nodes)].map((on): Op<void, StoreFailed> => Task.call(sweep, what, { on })), sweepHere(what)],
      Effect.exit,
      { concurrency: "unbounded" },
    ),
    (exits) => Effect.all(exits, { discard: true }),
  )

const tidy = (directory: string, id: string, nodes: Op<ReadonlyArray<WorkerId>>) =>
  Effect.flatMap(nodes, (all) => sweepOn(all, { directory, id })).pipe(
    Effect.timeout(TIDY_PATIENCE),
    Effect.catch(({ message }) =>
      Effect.logWarning(
        `Files named ${fileOf(id, 0).replace("-0.", "-*.")} are of no use, and may be left in ${directory}. ${message ?? ""}`,
      ),
    ),
  )

/** Has each owner write its part under a new name, and only then replaces the manifest. */
export const save = <A, E>(
  given: string,
  contents: Contents,
  refs: ReadonlyArray<RemoteRef.RemoteRef<A>>,
  describe: (index: number) => string,
  write: Task.Task<[A, Location], SavedPart, E>,
): Op<void, E | StoreFailed> =>
  Effect.gen(function* () {
    const [directory, here] = [yield* nameForAll(given), resolve(given)]
    const [id, limit] = [newId(), fileLimit()]
    const writeAll = onEach<A, SavedPart, E>(refs, (ref, index) =>
      limit(ref.owner, RemoteRef.use(ref, write, { input: { directory, file: fileOf(id, index) } })),
    )
    const replaced = yield* Effect.uninterruptibleMask((restore) =>
      Effect.gen(function* () {
        const parts = yield* restore(namingLosses(refs, describe, writeAll))
        // A save whose manifest is damaged can be replaced like any other.
        const earlier = yield* Effect.orElseSucceed(readManifest(here), () => undefined)
        yield* commit(here, { id, contents, blockBytes: BLOCK_BYTES, parts })
        return earlier
      }).pipe(Effect.onError(() => tidy(directory, id, Effect.succeed(refs.map(({ owner }) => owner))))),
    )
    yield* attempt(`flush ${here}`, () => syncDirectory(here))
    if (replaced) yield* tidy(directory, replaced.id, reachable)
  })

/** The manifest of a save of that kind, with the name of its directory on all nodes. */
export const open = Effect.fnUntraced(function* <Kind extends Contents["kind"]>(given: string, kind: Kind) {
  const [directory, here] = [yield* nameForAll(given), resolve(given)]
  const manifest = yield* readManifest(here)
  if (manifest?.contents.kind === kind)
    return { ...(manifest as Manifest<Extract<Contents, { kind: Kind }>>), directory }
  const message = manifest
    ? `${here} was written by ${manifest.contents.kind}.save. Read it with ${manifest.contents.kind}.load.`
    : `There is no save in ${here}: it has no ${manifestIn("")}. That file lies on the disk of the node that called save.`
  return yield* new StoreFailed({ message })
})

const partsOn = (on: WorkerId, directory: string, { id }: Manifest, parts: ReadonlyArray<number>) =>
  Task.call(findParts, { directory, id, parts }, { on })

/** Asks every node for these parts, and gives a holder for each that has one. */
const search = Effect.fnUntraced(function* (directory: string, manifest: Manifest, parts: ReadonlyArray<number>) {
  const nodes = parts.length === 0 ? [] : yield* reachable
  const found = yield* Effect.forEach(nodes, (on) => partsOn(on, directory, manifest, parts), {
    concurrency: "unbounded",
  })
  // Later entries win, so a worker serves a part rather than the controller.
  return new Map(nodes.flatMap((node, at) => found[at]!.map((part) => [part, node] as const)).reverse())
})

const unreachable = (directory: string, { id, parts }: Manifest, missing: ReadonlyArray<number>, advice: string) => {
  const named = missing
    .slice(0, MAX_PARTS_NAMED)
    .map((part) => `part ${part} (${fileOf(id, part)}, written on ${parts[part]!.host})`)
  if (missing.length > named.length) named.push(`and ${missing.length - named.length} more`)
  return new StoreFailed({ message: `No node can reach ${named.join(", ")} of the save in ${directory}. ${advice}` })
}

/** The parts that a worker is to read. */
export interface Need {
  readonly worker: WorkerId
  readonly parts: ReadonlyArray<number>
}

/** For each need, the parts that a node has under that name of the directory. A worker's own disk comes first. */
const sourcesIn = Effect.fnUntraced(function* (directory: string, manifest: Manifest, needs: ReadonlyArray<Need>) {
  const own = yield* Effect.forEach(needs, ({ worker, parts }) => partsOn(worker, directory, manifest, parts), {
    concurrency: "unbounded",
  })
  const elsewhere = [...new Set(needs.flatMap(({ parts }, at) => parts.filter((part) => !own[at]!.includes(part))))]
  const holders = yield* search(directory, manifest, elsewhere)
  return needs.map(({ worker, parts }, at) =>
    parts.map((part): Source | undefined => {
      const holder = own[at]!.includes(part) ? worker : holders.get(part)
      if (holder === undefined) return undefined
      const { id, blockBytes } = manifest
      return { ...manifest.parts[part]!, directory, file: fileOf(id, part), blockBytes, holder }
    }),
  )
})

/**
 * Where each need is met. In Tutti 0.1.0 hosts wrote under the path as it was `given`, even after a `process.chdir`, so
 * a part that is missing is looked for there too.
 */
export const locate = (
  given: string,
  manifest: Manifest & { readonly directory: string },
  needs: ReadonlyArray<Need>,
): Op<Array<Array<Source>>, StoreFailed> =>
  Effect.gen(function* () {
    const found = yield* sourcesIn(manifest.directory, manifest, needs)
    const mayBeOlder = given !== manifest.directory && found.flat().includes(undefined)
    const older = mayBeOlder ? yield* sourcesIn(given, manifest, needs) : []
    const sources = found.map((ofNeed, at) => ofNeed.map((source, index) => source ?? older[at]?.[index]))
    const missing = new Set(needs.flatMap(({ parts }, at) => parts.filter((_, index) => !sources[at]![index])))
    if (missing.size === 0) return sources as Array<Array<Source>>
    return yield* unreachable(
      manifest.directory,
      manifest,
      [...missing],
      "Start a worker on that host, or copy the file into the directory on any worker's disk.",
    )
  })

/**
 * Removes a save from every node's disk, with what unfinished saves left there, and the directory if it is then empty.
 * It removes all that it can reach, and then fails if a part was not among that.
 */
export const unlink = (given: string): Op<void, StoreFailed> =>
  Effect.gen(function* () {
    const [directory, here] = [yield* nameForAll(given), resolve(given)]
    const manifest = yield* Effect.orElseSucceed(readManifest(here), () => undefined)
    const parts = [...(manifest?.parts.keys() ?? [])]
    const holders = manifest && (yield* search(directory, manifest, parts))
    const nodes = yield* reachable
    const file = manifestIn(here)
    yield* attempt(`remove ${file}`, () =>
      rm(file).catch((error) => (isMissing(error) ? undefined : Promise.reject(error))),
    )
    yield* sweepOn(nodes, { directory })
    const missing = parts.filter((part) => !holders?.has(part))
    if (manifest && missing.length > 0)
      return yield* unreachable(
        directory,
        manifest,
        missing,
        "The rest is removed. Unlink again with a worker on that host.",
      )
  }).pipe(operation)
