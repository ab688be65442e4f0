/**
 * Runs the tests of all the projects that nx asks for in one vitest, and tells nx how each project did. A vitest for
 * each project would start a dozen times, and leave cores idle while the last file of each one runs.
 */
import { join } from "node:path"

/** @typedef {import("nx/src/devkit-exports").ExecutorContext} Context */
/** @typedef {{ readonly mode: string }} Options */

/**
 * Gives those of the folders whose tests failed.
 * @param {string} root
 * @param {string} mode
 * @param {ReadonlyArray<string>} folders
 */
const failingAmong = async (root, mode, folders) => {
  // nx forces colour on its tasks, which would change what the programs under test print.
  delete process.env.FORCE_COLOR
  const { startVitest } = await import("vitest/node")
  const filters = folders.map((folder) => `${folder}/`)
  process.exitCode = 0
  const { state } = await startVitest("test", filters, { root, mode, run: true, passWithNoTests: true })
  if (process.exitCode === 0) return []
  const failed = state.getTestModules().filter((module) => !module.ok())
  const failing = folders.filter((folder) =>
    failed.some(({ moduleId }) => moduleId.startsWith(join(root, folder, "/"))),
  )
  // A failure that no file is blamed for could be any project's, so none may be cached as passed.
  return failing.length === 0 || state.getUnhandledErrors().length > 0 ? folders : failing
}

/** @type {(context: Context, project: string) => string} */
const folderOf = (context, project) => context.projectGraph.nodes[project]?.data.root ?? project

/** @type {(options: Options, context: Context) => Promise<{ success: boolean }>} */
export const runOne = async ({ mode }, context) => {
  const failing = await failingAmong(context.root, mode, [folderOf(context, String(context.projectName))])
  return { success: failing.length === 0 }
}

/**
 * @param {import("nx/src/devkit-exports").TaskGraph} graph
 * @param {Record<string, Options>} options By the id of each task.
 * @param {unknown} _overrides
 * @param {Context} context
 */
export const runMany = async (graph, options, _overrides, context) => {
  /** @type {Record<string, { success: boolean, terminalOutput: string }>} */
  const results = {}
  for (const mode of new Set(Object.values(options).map((it) => it.mode))) {
    const tasks = Object.values(graph.tasks).filter(({ id }) => options[id]?.mode === mode)
    const folders = tasks.map(({ target }) => folderOf(context, target.project))
    const failing = await failingAmong(context.root, mode, folders)
    for (const { id, target } of tasks)
      results[id] = { success: !failing.includes(folderOf(context, target.project)), terminalOutput: "" }
  }
  return results
}
