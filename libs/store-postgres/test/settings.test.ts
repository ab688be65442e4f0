import { cpSync, mkdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { inspect } from "node:util"
import { Effect } from "effect"
import { Tutti } from "tutti"
import { expect } from "vitest"
import { test } from "../../transport-nats/test/rig.ts"

const settingsOf = (store: object) => Tutti.settings({ store: { kind: "postgres", ...store } })

test.for([
  "postgres://ann:hunter2@127.0.0.1/bank",
  "postgresql://ann:hunter2@hunter2@127.0.0.1:5432/bank?sslmode=disable",
  "postgres://ann:hunter2@/bank?host=/run/postgresql",
  "postgres://127.0.0.1/bank?user=ann&password=hunter2",
])("the settings hide the password of %s", async (url) => {
  const { value } = (await Effect.runPromise(settingsOf({ url }))).find(({ key }) => key === "store.url")
  expect(value).toMatch(/^postgres.*\(hidden\)/)
  expect(value).not.toContain("hunter2")
})

test.for([
  ["store.url is missing", {}],
  ["store.url must be a URL", { url: "host=127.0.0.1 password=hunter2" }],
  ["store.url must be a URL", { url: "postgres://ann:12/hunter2@127.0.0.1/bank" }],
  ["store.url must be a URL", { url: "postgres://ann:hunter2#@127.0.0.1/bank" }],
  ["store.url must be a URL", { url: "postgres://ann:hunter2/bank" }],
  ["store.schema must be a name", { url: "postgres://127.0.0.1", schema: "é".repeat(32) }],
] as const)("bad settings are refused with no password: %s", async ([words, store]) => {
  const error = await Effect.runPromise(Effect.flip(settingsOf(store)))
  expect(error.message).toContain(words)
  expect(inspect(error)).not.toContain("hunter2")
})

test("without the driver, the error gives the command that installs it", async ({ rig }) => {
  const root = join(import.meta.dirname, "../../..")
  for (const name of ["package.json", "dist"]) cpSync(join(root, name), join(rig.directory, name), { recursive: true })
  mkdirSync(join(rig.directory, "node_modules"))
  symlinkSync(join(root, "node_modules/effect"), join(rig.directory, "node_modules/effect"))
  const source = `import { Tutti } from "tutti"
    await Tutti.open({ store: { kind: "postgres", url: "postgres://127.0.0.1" } })`
  const program = rig.run([process.execPath, rig.file(source, "program.mjs")])
  expect(await program.exited).toBe(1)
  expect(program.output).toMatch(/The store "postgres" failed to load: .*`npm install pg`/)
})
