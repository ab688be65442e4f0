/**
 * Gives each folder that has a project.json its targets, and makes its `test` folder a project of its own. Tests of the
 * lowest library start whole clusters, so they import the highest. Kept apart, the libraries' graph has no cycle.
 */
import { existsSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"

/** @typedef {import("nx/src/devkit-exports").ProjectConfiguration} Project */

const TESTS = "-tests"

/** @type {(root: string) => import("nx/src/devkit-exports").TargetConfiguration} */
const lint = (root) => ({
  command: `oxlint --no-error-on-unmatched-pattern ${root} && biome check ${root}`,
  inputs: [`{workspaceRoot}/${root}/**/*`, "linters"],
  cache: true,
})

/** @type {(root: string) => import("nx/src/devkit-exports").TargetConfiguration} */
const typecheck = (root) => ({
  command: `tsc -b ${root}`,
  inputs: ["default", "^default", "toolchain"],
  dependsOn: ["^typecheck"],
  // tsc -b also writes the stale output of the projects below, so two at once could write the same files.
  parallelism: false,
  cache: true,
})

/** @type {(mode: string, cache: boolean) => import("nx/src/devkit-exports").TargetConfiguration} */
const tests = (mode, cache) => ({
  executor: "./tools/nx:vitest",
  options: { mode },
  inputs: ["default", "^importable", "readByTests", "testRunner"],
  dependsOn: [{ projects: ["tools"], target: "build" }],
  cache,
})

/** @type {(workspace: string, file: string) => Record<string, Partial<Project>>} */
const projectsOf = (workspace, file) => {
  const root = dirname(file)
  const has = (/** @type {string} */ name) => existsSync(join(workspace, root, name))
  /** @type {Project} */
  const { name, namedInputs = {} } = JSON.parse(readFileSync(join(workspace, file), "utf8"))
  // The long tests lean on programs and servers that nx cannot hash.
  const targets = { test: tests("test", true), "test-long": tests("long", false) }
  return {
    [root]: { targets: { lint: lint(root), ...(has("tsconfig.json") && { typecheck: typecheck(root) }) } },
    ...(has("test") && { [`${root}/test`]: { name: name + TESTS, namedInputs, targets } }),
  }
}

/** @type {import("nx/src/devkit-exports").CreateNodes} */
export const createNodes = [
  "{apps/*,libs/*,tools}/project.json",
  (files, _options, { workspaceRoot }) => files.map((file) => [file, { projects: projectsOf(workspaceRoot, file) }]),
]

/**
 * Tests depend on their project even where they only run it as a program. Every other edge comes from an import.
 * @param {unknown} _options
 * @param {import("nx/src/devkit-exports").CreateDependenciesContext} context
 */
export const createDependencies = (_options, { projects }) =>
  Object.keys(projects)
    .filter((name) => name.endsWith(TESTS))
    .map((name) => ({ source: name, target: name.slice(0, -TESTS.length), type: "implicit" }))
