import { existsSync } from "node:fs"
import { extname, isAbsolute, resolve } from "node:path"
import { pathToFileURL } from "node:url"

/** A path becomes an absolute file URL. A URL, a package and a built-in name stay as they are. */
export const absoluteSpecifier = (module: string | URL, base: string): string => {
  if (module instanceof URL) return module.href
  const path = resolve(base, module)
  // People write "tasks.js" for "./tasks.js", but a package's name may also end in ".js".
  const isPath = module.startsWith(".") || isAbsolute(module) || (extname(module) !== "" && existsSync(path))
  return isPath ? pathToFileURL(path).href : module
}
