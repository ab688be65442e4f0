import { existsSync } from "node:fs"
import { resolve } from "node:path"
import { invalidFile } from "./InvalidFile.ts"

/** "part-2" comes before "part-10", in any locale. */
const byName = new Intl.Collator("en", { numeric: true }).compare

/** The absolute paths that names and globs stand for. A name that exists is no glob, whatever brackets it has. */
export const expand = async (patterns: ReadonlyArray<string>): Promise<Array<string>> => {
  const files: Array<Array<string>> = []
  for (const pattern of patterns) {
    if (existsSync(pattern) || !/[*?[{]/.test(pattern)) {
      files.push([resolve(pattern)])
      continue
    }
    const { glob } = await import("tinyglobby")
    const found = await glob(pattern, { absolute: true, expandDirectories: false })
    if (found.length === 0) throw invalidFile(pattern, `no file matches. The current directory is ${process.cwd()}.`)
    files.push(found.sort(byName))
  }
  return files.flat()
}
