/** One program with closures, as each toolchain leaves it. */
import { execFile } from "node:child_process"
import { symlinkSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { build } from "esbuild"
import { describe, expect, test } from "vitest"
import { writeProgram } from "./programs.ts"
import { expectWarnings } from "./warnings.ts"

const ROOT = join(import.meta.dirname, "../../..")

const FILES = {
  "node_modules/dual/package.json": JSON.stringify({
    name: "dual",
    version: "1.0.0",
    exports: { import: "./index.mjs", require: "./index.cjs" },
  }),
  "node_modules/dual/index.mjs": `const marks = ["!"]; export const shout = (text) => text + marks[0]`,
  "node_modules/dual/index.cjs": `const marks = ["!"]; exports.shout = (text) => text + marks[0]`,
  "node_modules/old/package.json": JSON.stringify({ name: "old", version: "1.0.0" }),
  "node_modules/old/index.js": `let calls = 0; module.exports = function pad(n) { calls++; return "0" + n }`,
  "model.js": `const seen = new WeakMap(); export const simulate = (seed, steps) => seen.has(simulate) ? 0 : seed * steps`,
  "model.ts": `const seen = new WeakMap(); export const simulate = (seed: number, steps: number): number => seen.has(simulate) ? 0 : seed * steps`,
  "model.cjs": `const seen = new WeakMap(); exports.simulate = (seed, steps) => seen.has(exports) ? 0 : seed * steps`,
}

const imports = (model: string) => `import { basename } from "node:path"
import { isMainThread } from "node:worker_threads"
import pad from "old"
import { Data, Effect } from "effect"
import { Parallel, Task, Tutti } from "tutti"
import { shout } from "dual"
import { simulate } from "${model}"
`

const REQUIRES = `const { basename } = require("node:path")
const { isMainThread } = require("node:worker_threads")
const pad = require("old")
const { Data, Effect } = require("effect")
const { Parallel, Task, Tutti } = require("tutti")
const shout = require("dual").shout
const { simulate } = require("./model.cjs")
`

/** A worker that ran this top level by itself would have other steps. */
const DECLARATIONS = `
let steps = 1
if (Tutti.isMain) steps = 10
function fib(n) { return n < 2 ? n : fib(n - 1) + fib(n - 2) }
const walk = (seed) => simulate(seed, steps)
class Base { static unit = "m"; show() { return this.size() + Base.unit } }
class Box extends Base { constructor(side) { super(); this.side = side } size() { return this.side * steps } }
class Odd extends Data.TaggedError("Odd") {}
const halve = Effect.fn("halve")(function* (n) { return (yield* Effect.succeed(n)) / steps })
const box = new Box(2)
const program = Effect.gen(function* () {
  const local = { add: 5 }
  const rows = yield* Parallel.map([1, 2], (seed) => [walk(seed) + local.add, fib(seed + 5), box.show(), new Box(seed).show()])
  const imported = yield* Task.call(() => [shout("a"), pad(7), basename("/x/y"), isMainThread], 0)
  const nested = (n) => Effect.flatMap(Task.call((m) => walk(m), n), (it) => Effect.fail(new Odd({ it })))
  const effect = yield* Task.call((n) => Effect.catchTag(nested(n), "Odd", ({ it }) => halve(it)), 3)
  const refused = yield* Effect.flip(Task.call(() => steps++, 0))
  console.log("got", JSON.stringify([rows, imported, effect, refused._tag]))
})
`

const PROGRAM = `${DECLARATIONS}Tutti.runMain(program)\n`

const EXPECTED = `got ${JSON.stringify([
  [
    [15, 8, "20m", "10m"],
    [25, 13, "20m", "20m"],
  ],
  ["a!", "07", "y", false],
  3,
  "Unserializable",
])}\n`

const node = (cwd: string, args: ReadonlyArray<string>, input = "", transport = "threads") => {
  const env = { ...process.env, TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "1" }
  const running = promisify(execFile)(process.execPath, args, { cwd, env })
  running.child.stdin.end(input)
  return running.then(({ stdout }) => stdout)
}

const app = (files: Record<string, string>): string => writeProgram("", { ...FILES, ...files }).directory

const typed = (program: string) => program.replace("const walk = (seed)", "const walk = <N extends number>(seed: N)")

describe("a function takes along what it uses", () => {
  test("in JavaScript", async () => {
    expect(await node(app({ "main.js": imports("./model.js") + PROGRAM }), ["main.js"])).toBe(EXPECTED)
  })

  test("in CommonJS", async () => {
    expect(await node(app({ "main.cjs": REQUIRES + PROGRAM }), ["main.cjs"])).toBe(EXPECTED)
  })

  test.each(["module", "commonjs"])("in TypeScript under tsx, in a package of the type %s", async (type) => {
    const directory = app({
      "main.ts": imports("./model.ts") + typed(PROGRAM),
      "package.json": JSON.stringify({ type }),
    })
    symlinkSync(ROOT, join(directory, "node_modules/tutti"))
    expect(await node(directory, [join(ROOT, "node_modules/tsx/dist/cli.mjs"), "main.ts"])).toBe(EXPECTED)
  })

  test.each([
    ["esm", "threads"],
    ["cjs", "processes"],
  ] as const)("in a minified %s bundle, on %s", async (format, transport) => {
    const directory = app({ "main.js": imports("./model.js") + PROGRAM })
    const outfile = join(directory, format === "esm" ? "bundle.mjs" : "bundle.cjs")
    const js =
      'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);'
    await build({
      entryPoints: [join(directory, "main.js")],
      outfile,
      format,
      bundle: true,
      minify: true,
      platform: "node",
      banner: format === "esm" ? { js } : {},
      logLevel: "error",
    })
    expect(await node(directory, [outfile], "", transport)).toBe(EXPECTED)
  })

  test("in the REPL", async () => {
    const lines = `var { basename } = path, isMainThread = false
const pad = require("old")
const { Data, Effect } = await import("effect"), { Parallel, Task, Tutti } = await import("tutti"), { shout } = await import("dual"), { simulate } = await import("./model.js")
${DECLARATIONS}
const cluster = await Tutti.open(); await cluster.run(program)
const later = Task.make("later", (n) => n * factor + os.EOL.length); await cluster.run(Effect.ignore(Task.call(later, 1)))
var factor = 4
console.log("later", await cluster.run(Task.call(later, 2))); await cluster.close(); process.exit()`.split("\n")
    const running = promisify(execFile)(process.execPath, ["--interactive"], {
      cwd: app({}),
      env: { ...process.env, TUTTI_WORKERS: "1" },
    })
    // Each line is typed at a prompt, as the one before it may still be awaited.
    running.child.stdout.on(
      "data",
      (text) => /(?:>|\.\.\.|\|) $/.test(text) && running.child.stdin.write(`${lines.shift()}\n`),
    )
    const { stdout } = await running
    expect(stdout).toContain(EXPECTED)
    expect(stdout).toContain("later 9")
  })
})

test("a function sees an imported variable change as its module assigns to it", async () => {
  const { output } = await writeProgram(
    `import { load, model } from "./index.js"
    const work = () => { const before = model; load(); return JSON.stringify({ before, model }) }
    Tutti.runMain(Effect.map(Task.call(work, 0), console.log))`,
    {
      "index.js": `export * from "./names.js"`,
      "names.js": `export * from "./index.js"; export { load, state as model } from "./model.js"`,
      "model.js": "export let state = null; export const load = () => { state = [7] }",
    },
  ).run()
  expect(output).toBe('{"before":null,"model":[7]}\n')
})

test("a program that reaches its workers through a relay gets back the memory of a large captured value", async () => {
  const source = `import { Parallel, Tutti } from "tutti"
    const cluster = await Tutti.open()
    const use = (large) => cluster.run(Parallel.map([0], (at) => large[at]))
    console.log(...(await use(new Uint8Array(50e6).fill(7))))
    for (; process.memoryUsage().arrayBuffers > 25e6; gc()) await new Promise((later) => setTimeout(later, 100))
    await cluster.close()`
  expect(await node(app({ "main.js": source }), ["--expose-gc", "main.js"], "", "processes")).toBe("7\n")
})

test("where the runtime has no inspector, the refusal says so and names Task.inline", async () => {
  const { output } = await writeProgram(`
    const { getBuiltinModule } = process
    process.getBuiltinModule = (name) => (name === "node:inspector" ? undefined : getBuiltinModule(name))
    const k = 3
    Tutti.runMain(Effect.gen(function* () {
      console.log(yield* Task.call((n) => Math.abs(n), -1), yield* Task.call(Task.inline((n, k) => n * k, k), 2))
      console.log((yield* Effect.flip(Task.call((n) => n * k, 2))).message)
    }))`).run()
  expect(output).toMatch(/^1 6\n.*`k`.*no inspector.*Task\.inline/)
})

test("a program that sends no function loads no parser", async () => {
  const { output } = await writeProgram(`
    import { createRequire } from "node:module"
    const hasParser = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes("eslint-scope"))
    const named = Task.make("named", hasParser)
    Tutti.runMain(Effect.gen(function* () {
      console.log(yield* Task.call(named, 0), hasParser(), yield* Task.call(() => 1, 0), hasParser())
    }))`).run()
  expect(output).toBe("false false 1 true\n")
})

test("a function's import keeps its version in a run, and a checkpoint notices an edit between runs", async () => {
  expectWarnings(/for other code/)
  const program = writeProgram(
    `import { answer } from "./answer.js"
    Tutti.runMain(Effect.gen(function* () {
      fs.writeFileSync("value.js", "export const value = 2")
      console.log("got", ...(yield* Parallel.map([0], () => answer(), { checkpoint: "kept" })))
    }))`,
    {
      "answer.js": `import { value } from "./value.js"; export const answer = () => value`,
      "value.js": "export const value = 1",
    },
  )
  expect((await program.run()).output).toBe("got 1\n")
  expect((await program.run()).output).toContain("got 2\n")
})
