import { spawnSync } from "node:child_process"
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs"
import { tmpdir } from "node:os"
import { basename, dirname, join } from "node:path"
import { describe, expect, test } from "vitest"

const root = join(import.meta.dirname, "../..")

/** Top to bottom. Imports point down. */
const LIBRARIES = [
  "data",
  "testing",
  "runtime",
  "dashboard",
  "store",
  "transport-local",
  "transport-nats",
  "cluster-managers",
  "host",
  "core",
]

const exportOf = (room: string) => ({ runtime: "tutti", core: "tutti/plugin" })[room] ?? `tutti/${room}`

/** Lints the files in a scratch workspace that has the project's rules, and gives those that break the rule. */
const offenders = (rule: string, files: Record<string, string>): Array<string> => {
  const workspace = mkdtempSync(join(tmpdir(), "tutti-lint-"))
  try {
    copyFileSync(join(root, ".oxlintrc.json"), join(workspace, ".oxlintrc.json"))
    for (const [file, text] of Object.entries(files)) {
      mkdirSync(dirname(join(workspace, file)), { recursive: true })
      writeFileSync(join(workspace, file), text)
    }
    const { stdout } = spawnSync(join(root, "node_modules/.bin/oxlint"), ["--format=json"], {
      cwd: workspace,
      encoding: "utf8",
    })
    const found: Array<{ code: string; filename: string }> = JSON.parse(stdout).diagnostics
    return found.filter(({ code }) => code.includes(rule)).map(({ filename }) => filename)
  } finally {
    rmSync(workspace, { recursive: true })
  }
}

/** Those of the modules that a project's source may import. */
const permitted = (project: string, modules: ReadonlyArray<string>): Array<string> => {
  const file = (index: number) => `${project}/src/deep/${index}.ts`
  const sources = modules.map((module, index) => [file(index), `export * from "${module}"`])
  const refused = offenders("no-restricted-imports", Object.fromEntries(sources))
  return modules.filter((_, index) => !refused.includes(file(index)))
}

describe("the linter", () => {
  const everything = [...LIBRARIES.map(exportOf), "#core", "effect", "../../../core/src/Errors.ts"]

  test.each(LIBRARIES.slice(1))("lets libs/%s import only the rooms below it", (room) => {
    const below = LIBRARIES.slice(LIBRARIES.indexOf(room) + 1).map(exportOf)
    const privileges = room === "runtime" || room === "testing" ? ["#core"] : []
    expect(permitted(`libs/${room}`, everything)).toEqual([...below, ...privileges])
  })

  test("keeps the data library and the apps to what users can import", () => {
    expect(permitted("libs/data", everything)).toEqual(["tutti", "tutti/store", "tutti/plugin"])
    expect(permitted("apps/demo", everything)).toEqual(["tutti/data", "tutti", "effect"])
    expect(permitted("apps/cli", everything)).toEqual([...LIBRARIES.map(exportOf), "effect"])
  })

  test("keeps I/O out of the core", () => {
    const io = ["node:fs", "node:fs/promises", "node:net", "node:child_process", "node:worker_threads", "nats"]
    const pure = ["node:util", "effect/Effect", "../wire/Port.ts"]
    expect(permitted("libs/core", [...io, ...pure])).toEqual(pure)
    expect(offenders("prefer-node-protocol", { "libs/core/src/a.ts": 'import "fs"' })).toHaveLength(1)
  })

  test("refuses a cycle", () => {
    const cycle = {
      "libs/core/src/a.ts": 'import { b } from "./b.ts"\nexport const a = () => b',
      "libs/core/src/b.ts": 'import { a } from "./a.ts"\nexport const b = () => a',
    }
    expect(offenders("no-cycle", cycle).toSorted()).toEqual(Object.keys(cycle))
  })
})

test("each TypeScript library has import rules, and a project.json whose graph agrees with its references", () => {
  const read = (room: string, file: string) => JSON.parse(readFileSync(join(root, "libs", room, file), "utf8"))
  const rooms = readdirSync(join(root, "libs")).filter((room) => existsSync(join(root, "libs", room, "tsconfig.json")))
  expect(LIBRARIES).toEqual(expect.arrayContaining(rooms))
  for (const room of rooms) {
    const references: Array<{ path: string }> = read(room, "tsconfig.json").references ?? []
    const { name, implicitDependencies = [] } = read(room, "project.json")
    expect({ name, needs: implicitDependencies.toSorted() }).toEqual({
      name: room,
      needs: references.map(({ path }) => basename(path)).toSorted(),
    })
  }
})
