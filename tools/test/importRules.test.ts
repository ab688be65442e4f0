import { spawnSync } from "node:child_process"
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { describe, expect, test } from "vitest"

const root = join(import.meta.dirname, "../..")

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
  const forUsers = ["tutti", "tutti/data", "tutti/store", "tutti/plugin"]
  const internal = ["#host", "#host/carrier", "#core/wire"]
  const behindPlugin = ["#core", "#core/admin", "#core/foreign", "#core/reconnect", "#core/replicas", "#guest"]
  const forNobody = ["tutti/host", "tutti/plugin/wire", "#deprecated", "../../../core/src/Errors.ts"]
  const everything = [...forUsers, ...internal, ...behindPlugin, ...forNobody, "effect"]

  test.each([
    ["libs/core", []],
    ["libs/transport-nats", [...forUsers, ...internal]],
    ["libs/a-new-one", [...forUsers, ...internal]],
    ["libs/runtime", [...forUsers, ...internal, ...behindPlugin]],
    ["libs/testing", [...forUsers, ...internal, ...behindPlugin]],
    ["libs/data", ["tutti", "tutti/store", "tutti/plugin"]],
    ["apps/demo", ["tutti", "tutti/data", "effect"]],
    ["apps/cli", [...forUsers, ...internal, "effect"]],
  ])("keeps %s to the entry points that are meant for it", (project, expected) => {
    expect(permitted(project, everything)).toEqual(expected)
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
