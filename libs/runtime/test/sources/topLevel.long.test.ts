import { expect } from "vitest"
import { test } from "../../../transport-nats/test/rig.ts"
import { expectWarnings } from "../warnings.ts"
import { App } from "./apps.ts"

const program = (definition: string): string => `const fs = require("node:fs")
  const { Task, Tutti } = require("tutti")
  fs.writeFileSync("results.txt", "")
  const seed = Math.random()
  ${definition}
  Tutti.runMain(Task.everywhere(draw, null), { workers: 2 })`

test("work at the top level of an entry that workers import is warned of once, with its lines", async ({ rig }) => {
  expectWarnings(/Each worker imports .*main\.js for its definitions/)
  const app = new App(rig, "app", { "main.js": program(`const draw = Task.make("draw", () => seed)`) })
  const output = await app.run(["main"])
  expect(output.match(/main\.js:\d+: \S+/g)).toEqual(["main.js:3: fs.writeFileSync", "main.js:4: Math.random"])
  expect(output).toContain("Tutti.isMain")
})

test("an entry that defines nothing is not imported by workers, and may do as it likes", async ({ rig }) => {
  const app = new App(rig, "app", {
    "main.js": program(`const draw = require("./draw")`),
    "draw.js": `module.exports = require("tutti").Task.make("draw", () => 1)`,
  })
  expect(await app.run(["main.js"])).toBe("")
})
