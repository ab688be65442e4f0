/**
 * esbuild gives a file of its own to each set of modules that the same entry points reach, which cuts what a program
 * loads into 40 files. Node takes half as long again to load those as it does a few. So an entry point that reaches
 * any module of a group is made to import the whole group, which then stays in one file.
 */
import { readFileSync } from "node:fs"
import { join } from "node:path"

const NAMESPACE = "group"

/**
 * A module and all that it imports statically, each after its own imports.
 * @param {string} module
 * @param {import("esbuild").Metafile["inputs"]} inputs
 * @returns {Array<string>}
 */
const reachedFrom = (module, inputs, seen = new Set()) => {
  if (seen.has(module)) return []
  seen.add(module)
  const imported = inputs[module]?.imports.filter(({ kind, external }) => kind === "import-statement" && !external)
  return [...(imported ?? []).flatMap(({ path }) => reachedFrom(path, inputs, seen)), module]
}

/**
 * An esbuild plugin.
 * @param {ReadonlyArray<ReadonlyArray<string>>} heads For each group: it is what these import, less the groups before it.
 * @param {import("esbuild").Metafile} metafile Of a build without this plugin.
 * @param {string} root Where the paths of both start.
 * @returns {import("esbuild").Plugin}
 */
export const keepTogether = (heads, { inputs, outputs }, root) => {
  const entryPoints = new Set(Object.values(outputs).flatMap(({ entryPoint }) => entryPoint ?? []))
  const grouped = new Set()
  const groups = heads.map((ofGroup) =>
    ofGroup.flatMap((head) => reachedFrom(head, inputs, grouped)).filter((module) => !entryPoints.has(module)),
  )
  /** @type {Map<string, Array<string>>} */
  const additions = new Map()
  for (const entryPoint of entryPoints) {
    const reached = new Set(reachedFrom(entryPoint, inputs))
    const touched = groups.flatMap((group, at) => (group.some((it) => reached.has(it)) ? `${NAMESPACE}:${at}` : []))
    additions.set(join(root, entryPoint), touched)
  }
  /** @param {ReadonlyArray<string>} specifiers */
  const importsOf = (specifiers) => specifiers.map((it) => `\nimport ${JSON.stringify(it)}`).join("")
  return {
    name: "keep-together",
    setup({ onResolve, onLoad }) {
      onResolve({ filter: new RegExp(`^${NAMESPACE}:`) }, ({ path }) => ({ path, namespace: NAMESPACE }))
      onLoad({ filter: /./, namespace: NAMESPACE }, ({ path }) => ({
        contents: importsOf((groups[Number(path.split(":")[1])] ?? []).map((module) => `./${module}`)),
        resolveDir: root,
      }))
      // At the end of a module, they change neither its source map nor the order of its own imports.
      onLoad({ filter: /\.js$/ }, ({ path }) => {
        const added = additions.get(path)
        return added && { contents: readFileSync(path, "utf8") + importsOf(added) }
      })
    },
  }
}
