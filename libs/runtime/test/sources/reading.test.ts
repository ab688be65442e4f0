/** What Tutti makes of a program's files, without running them. */
import { join } from "node:path"
import { describe, expect } from "vitest"
import { test } from "../../../transport-nats/test/rig.ts"
import { Snapshot } from "../../dist/sources/Snapshot.js"
import { sideEffectsOf } from "../../dist/sources/sideEffects.js"
import { specifiersIn } from "../../dist/sources/specifiers.js"
import { App, type Files, ROOT } from "./apps.ts"

test("imports are found in every form, and not in comments or imports of types", () => {
  const source = `/*! licence */import{a}from"./a";export*from'./b'
    import
      * as c from "./c"
    import type from "./d"
    import { type E, e } from "./e"
    const f = () => import(/* @vite-ignore */ \`./f\`), g = __require("./(g)")
    const quote = /"/, text = <p>Don't take it from "here" {require("./h")}</p>
    import type { X } from "./no"
    export type * from "./no"
    // import "./no"
    /**
     * import "./no"
     */`
  const local = [...specifiersIn(source)].filter(([specifier]) => specifier.startsWith("."))
  expect(local.map((it) => it.join(" "))).toEqual([
    ...["a", "b", "c", "d", "e"].map((name) => `./${name} static`),
    "./f lazy",
    "./(g) require",
    "./h require",
  ])
})

describe("a module's digest", () => {
  const FILES = {
    "a.mjs": `import "./b.mjs"; import "linked/part"; import "tutti"`,
    "b.mjs": `import "./c.mjs"`,
    "c.mjs": `import "./b.mjs"; import "./d.mjs"`,
    "d.mjs": "",
    "unused.mjs": "",
    "linked/package.json": `{ "name": "linked", "exports": { "./part": { "import": "./part.mjs" } } }`,
    "linked/part.mjs": "",
  }
  let apps = 0
  const digestOf = (rig, changed: Files, ...first: Array<string>): string => {
    const app = new App(rig, `app ${++apps}`, { ...FILES, ...changed })
    app.link("linked", join(app.directory, "linked"))
    const snapshot = new Snapshot(join(ROOT, "dist/entry.js"), { records: new Map(), texts: new Map() })
    const records = [...first, "a.mjs"].map((name) => snapshot.recordOf(join(app.directory, name)))
    return records.at(-1).id.split(".")[0]
  }

  test.for(["a.mjs", "c.mjs", "d.mjs", "linked/part.mjs"])("changes with %s", (name, { rig }) => {
    expect(digestOf(rig, { [name]: `${FILES[name]};` })).not.toBe(digestOf(rig, {}))
  })

  test("does not change with its directory, with other files, or with where a cycle is entered", ({ rig }) => {
    expect(digestOf(rig, { "unused.mjs": ";" }, "c.mjs")).toBe(digestOf(rig, {}))
  })
})

describe("at the top level", () => {
  const PRELUDE = `import fs, { rmSync } from "node:fs"; import { execSync } from "child_process"; interface Seed {}
    const task = Task.make("task", (n: number) => draw(n)); const draw = (n) => n * seed\n`
  const found = async (source: string) =>
    (await sideEffectsOf("main.ts", PRELUDE + source)).map(({ line, call }) => `${line} ${call}`)

  test.for([
    [`fs.writeFileSync("results", "")`, "3 fs.writeFileSync"],
    [`export const out = fs.openSync("results", "w")`, "3 fs.openSync"],
    [`await fs.promises.truncate("results")`, "3 fs.promises.truncate"],
    [`require("fs").rmSync("results")`, "3 rmSync"],
    [`if (fs.existsSync("results")) rmSync("results")`, "3 rmSync"],
    [`function prepare() {\n execSync("make"); prepare() }\nprepare(); prepare()`, "4 execSync"],
    [`createServer(() => {})\n.listen(80)`, "4 listen"],
    [`const seed = Math.random()`, "3 Math.random"],
    [`const seed = Number(process.env.SEED ?? Date.now())`, "3 Date.now"],
    [`const seeds = Array.from({ length: 2 }, () => crypto.randomInt(9)), seed = seeds[0]`, "3 crypto.randomInt"],
    [`rmSync("results"); await Tutti.open()`, "3 rmSync"],
    [`let seed; seed = +new Date()`, "3 Date"],
  ])("%s is work", async ([source, call]) => expect(await found(source)).toEqual([call]))

  test.for([
    `if (Tutti.isMain) fs.writeFileSync("results", "")`,
    `const seed = Tutti.isMain ? Math.random() : 0`,
    `t && server.listen(80)`,
    `const cluster = await Tutti.open(); server.listen(80)`,
    `async function main() { await Tutti.open(); rmSync("a") }; await main(); rmSync("b")`,
    `const main = () => { if (!isMain) return; rmSync("results") }; main()`,
    `Tutti.runMain(Effect.map(work, () => fs.writeFileSync("results", "")))`,
    `const started = Date.now(), inputs = [1, 2].map(() => Math.random())`,
    `const seed = fs.readFileSync("seed"); fs.mkdirSync("out", { recursive: true }); /a/.exec("a")`,
    `const log = fs.createWriteStream("log", { flags: "a" })`,
    `this is ( no program`,
  ])("%s is not", async (source) => expect(await found(source)).toEqual([]))
})
