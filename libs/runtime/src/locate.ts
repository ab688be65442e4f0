/** Finds a module on a worker's machine from the path that another machine gave, which may be of another system. */
import { existsSync } from "node:fs"
import path, { type PlatformPath } from "node:path"

/** What the search needs of the machine. */
export interface Disk {
  readonly path: PlatformPath
  exists(file: string): boolean
}

const thisDisk: Disk = { path, exists: existsSync }

/** Whether a module is named by a path and not as a package. The rules of Windows take a POSIX path as absolute too. */
export const isFile = (module: string): boolean => path.win32.isAbsolute(module)

/** Windows takes either slash, and letters in either case. */
export const isSameFile = (one: string, other: string, { path }: Disk = thisDisk): boolean =>
  path.isAbsolute(one) && path.relative(one, other) === ""

/** The longest tail of the controller's path that exists under this machine's root. A package's file stays in its package. */
export const underRoot = (root: string, file: string, { path, exists }: Disk = thisDisk): string => {
  const parts = file.split(/[\\/]/)
  const starts = parts.slice(0, parts.lastIndexOf("node_modules") + 1 || parts.length)
  return starts.map((_, at) => path.join(root, ...parts.slice(at))).find((tail) => exists(tail)) ?? file
}
