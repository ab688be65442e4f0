/** A save's directory on each node. A relative one starts at each node's own `Tutti.directory`, as disks may differ. */
import { isAbsolute, relative, resolve, sep } from "node:path"
import * as Effect from "effect/Effect"
import { type Cluster, type InvalidValue, Tutti } from "tutti"
import { invalid, shown } from "../checks.ts"

/**
 * What all nodes are to call the directory that the caller names now. Workers in other processes do not follow a
 * `process.chdir`, so the name carries that change to them.
 */
export const nameForAll = (directory: unknown): Effect.Effect<string, InvalidValue, Cluster.Cluster> => {
  if (typeof directory !== "string" || directory === "")
    return invalid(`A save needs the path of a directory, and got ${shown(directory)}.`)
  return Effect.map(Tutti.directory, (start) => {
    const absolute = resolve(directory)
    if (absolute === resolve(start, directory)) return directory
    const fromStart = relative(start, absolute) || "."
    return isAbsolute(fromStart) || fromStart.split(sep)[0] === ".." ? absolute : fromStart
  })
}

/** Runs on the absolute path that such a name has on this node. */
export const inDirectory = <A, E>(
  name: string,
  use: (directory: string) => Effect.Effect<A, E>,
): Effect.Effect<A, E, Cluster.Cluster> => Effect.flatMap(Tutti.directory, (start) => use(resolve(start, name)))
