/**
 * Copies tsx, with which workers load TypeScript, into the package. As a dependency it would bring esbuild's install
 * script, for which `pnpm add` fails. esbuild's binary needs no script: it is one of the package's optional dependencies.
 */
import { cpSync, existsSync, readFileSync, rmSync } from "node:fs"
import { join } from "node:path"

/** What each package needs in order to run. Its manifest comes last, and so marks a copy as whole. */
const FILES = {
  tsx: ["dist", "LICENSE", "package.json"],
  esbuild: ["lib/main.js", "LICENSE.md", "package.json"],
}

/** @param {string} folder */
const manifestIn = (folder) =>
  existsSync(join(folder, "package.json")) ? readFileSync(join(folder, "package.json"), "utf8") : undefined

/**
 * A copy that is up to date is left alone, as a program may be running from it.
 * @param {string} from The node_modules that has them.
 * @param {string} to The node_modules beside the linked files.
 */
export const copyLoader = (from, to) => {
  for (const [name, files] of Object.entries(FILES)) {
    if (manifestIn(join(from, name)) === manifestIn(join(to, name))) continue
    rmSync(join(to, name), { recursive: true, force: true })
    for (const file of files) cpSync(join(from, name, file), join(to, name, file), { recursive: true })
  }
}
