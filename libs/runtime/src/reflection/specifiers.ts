/** Turns the specifier of an import into a name by which any node finds the module. */
import { existsSync } from "node:fs"
import { createRequire, isBuiltin } from "node:module"
import { dirname, isAbsolute, join } from "node:path"
import { fileURLToPath } from "node:url"
import { isWorkersOwn, packageNameOf } from "../sources/Packages.ts"
import { isRelative, type Resolver, TYPESCRIPT } from "../sources/Resolver.ts"
import { runningImport } from "../sources/running.ts"
import type { Import } from "./imports.ts"

const ancestorsOf = (path: string): Array<string> =>
  dirname(path) === path ? [] : [dirname(path), ...ancestorsOf(dirname(path))]

/** Vite names a file from the root of its project, which is one of the importer's directories, or after `/@fs`. */
const fileOfVite = (path: string, from: string, isLoaded: (file: string) => boolean): string => {
  const places = [...ancestorsOf(from).map((root) => join(root, path)), path.replace(/^\/@fs(?=\/)/, "")]
  return places.find(isLoaded) ?? places.find((it) => existsSync(it)) ?? path
}

/** An absolute path, or the name of a module that every worker has. It throws where there is no such module. */
export const resolveImport = (
  { specifier: written, style }: Import,
  from: string,
  resolver: Resolver,
  isLoaded: (file: string) => boolean,
): string => {
  if (isBuiltin(written)) return written.replace(/^(?:node:)?/, "node:")
  if (isWorkersOwn(packageNameOf(written))) return written
  const running = runningImport(from, written)
  if (running) return running.path
  const path = written.startsWith("file:") ? fileURLToPath(written) : written.replace(/\?.*/, "")
  const specifier = isAbsolute(path) && style === "interop" ? fileOfVite(path, from, isLoaded) : path
  const importer = { directory: dirname(from), isTypeScript: TYPESCRIPT.test(from) }
  const found = resolver.resolve(specifier, importer, style !== "import")
  if (found && "file" in found) return found.file
  const isImportedByName = style === "import" && !isRelative(specifier) && !isAbsolute(specifier)
  return (isImportedByName && resolver.exported(specifier, importer, false)) || createRequire(from).resolve(specifier)
}
