/** A save's directory, as one node's disk has it. */
import { readdir, rm, rmdir, stat } from "node:fs/promises"
import { hostname } from "node:os"
import { join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { type Op, StoreFailed, Task, Tutti } from "tutti"
import { inDirectory } from "./directory.ts"

/** The names that `fileOf` gives. No other file is ever removed. */
const OWN_FILE = /^tutti-([0-9a-f]{16})-(?:\d+|draft)\.part$/

export const fileOf = (id: string, part: number | "draft"): string => `tutti-${id}-${part}.part`

export const isMissing = (error: unknown): boolean =>
  ["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "")

/** `what` completes "could not". */
export const attempt = <A>(what: string, act: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, StoreFailed> =>
  Effect.tryPromise({
    try: act,
    catch: (cause) =>
      new StoreFailed({ cause, message: `Could not ${what} on ${hostname()}: ${(cause as Error).message}` }),
  })

/** Those of a save's parts whose files are here. */
export const findParts = Task.make(
  "tutti/saves/find",
  ({ directory: name, id, parts }: { directory: string; id: string; parts: ReadonlyArray<number> }) =>
    inDirectory(name, (directory) =>
      attempt(`look in ${directory}`, async () => {
        const isHere = (part: number) =>
          stat(join(directory, fileOf(id, part))).then(
            () => true,
            (error) => (isMissing(error) ? false : Promise.reject(error)),
          )
        const found = await Promise.all(parts.map(isHere))
        return parts.filter((_, at) => found[at])
      }),
    ),
)

export interface Sweep {
  readonly directory: string
  /** The save whose files go. With none, those of every save go, and so does the directory if that empties it. */
  readonly id?: string
}

export const sweepHere = ({ directory: name, id }: Sweep): Op<void, StoreFailed> =>
  Effect.flatMap(Tutti.directory, (start) => removeParts(resolve(start, name), id, [start, process.cwd()]))

const removeParts = (directory: string, id: string | undefined, inUse: ReadonlyArray<string>) =>
  attempt(`remove saved parts from ${directory}`, async () => {
    const names = await readdir(directory).catch((error) => (isMissing(error) ? [] : Promise.reject(error)))
    const doomed = names.filter((name) => (id === undefined ? OWN_FILE.test(name) : OWN_FILE.exec(name)?.[1] === id))
    await Promise.all(doomed.map((name) => rm(join(directory, name), { force: true })))
    // It fails where the directory holds more, is a mount point or is gone, and each of those is as it should be.
    if (id === undefined && !inUse.includes(directory)) await rmdir(directory).catch(() => {})
  })

export const sweep = Task.make("tutti/saves/sweep", sweepHere)
