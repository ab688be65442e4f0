/** Programs that change directory while their cluster runs. */
import { readdirSync, renameSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { ensurePython } from "../../../tools/python.mjs"
import { ISOLATED, TRANSPORTS } from "./harness.ts"
import { writeProgram } from "./programs.ts"
import { expectWarnings, WORKER_LOST } from "./warnings.ts"

const SUB = { "sub/empty": "" }

const counting = (store: unknown) => `
  const Counter = Actor.make("counter", () => Effect.map(Actor.state(0), (state) => ({ add: (n) => state.update((sum) => sum + n) })))
  Tutti.runMain(Effect.gen(function* () {
    process.chdir(process.argv[2] ?? ".")
    console.log(String(yield* Actor.entity(Counter, "ann").ask.add(10)))
  }), ${JSON.stringify({ store })})`

test.each([
  ...TRANSPORTS.map((transport) => ["file", transport]),
  [{ kind: "file", dir: "state" }, "threads"],
  ["jetstream", "threads"],
])("the store %j stays where the cluster started, on %s", async (store, transport) => {
  const program = writeProgram(counting(store), SUB)
  expect(await program.run({ transport, args: ["sub"] })).toEqual({ code: 0, output: "10\n" })
  expect(await program.run({ transport })).toEqual({ code: 0, output: "20\n" })
  expect(readdirSync(join(program.directory, "sub"))).toEqual(["empty"])
})

test("a store that lies in the directory which the program enters is found, and one in each gets a warning", async () => {
  expectWarnings(/the program has changed directory/)
  const program = writeProgram(counting("file"), SUB)
  await program.run()
  renameSync(join(program.directory, ".tutti"), join(program.directory, "sub/.tutti"))
  expect((await program.run({ args: ["sub"] })).output).toBe("20\n")
  expect((await program.run()).output).toBe("10\n")
  expect((await program.run({ args: ["sub"] })).output).toMatch(/stands for .*state, not .*sub.\.tutti.state.*\n20\n$/)
})

test.each(TRANSPORTS)(
  "modules and checkpoints are found on %s, by the controller and by workers",
  async (transport) => {
    expectWarnings(/"of-(controller|worker)" stands for/)
    const source = `
    const mapping = (checkpoint) => Parallel.map([1, 2], (n) => -n, { checkpoint })
    const mapHere = Task.make("mapHere", () => mapping("of-worker"))
    Tutti.runMain(Effect.gen(function* () {
      process.chdir("sub")
      yield* Cluster.load("./first.js")
      yield* Cluster.load("./second.js")
      yield* mapping("of-controller")
      yield* Task.call(mapHere, 0)
      console.log(yield* Task.call(() => globalThis.first + globalThis.second, 0))
    }))`
    const files = { "first.js": `globalThis.first = "one "`, "sub/second.js": `globalThis.second = "two"` }
    const program = writeProgram(source, files)
    expect((await program.run({ transport })).output).toMatch(/"of-controller" stands for .*\none two\n$/s)
    expect(readdirSync(program.directory)).toEqual(expect.arrayContaining(["of-controller", "of-worker"]))
    expect(readdirSync(join(program.directory, "sub"))).toEqual(["second.js"])
  },
)

test.each(ISOLATED)("a Python script is found on %s, and so it is by its worker's replacement", async (transport) => {
  expectWarnings(WORKER_LOST)
  const script = (name: string) => `import os, tutti
@tutti.task("${name}")
def ${name}(dies):
    if dies: os._exit(1)
    return os.path.basename(os.getcwd())`
  const source = `
    const add = (script) => Cluster.add(1, { command: [${JSON.stringify(ensurePython())}, "-m", "tutti", script] })
    Tutti.runMain(Effect.gen(function* () {
      process.chdir("sub")
      yield* add("first.py")
      yield* add("second.py")
      process.chdir("/")
      const places = []
      for (const task of [Task.declare("first"), Task.declare("second")]) {
        yield* Effect.flip(Task.call(task, true))
        yield* Cluster.awaitWorkers(2)
        places.push(yield* Task.call(task, false))
      }
      console.log(places.join())
    }), { workers: 0 })`
  const program = writeProgram(source, { "first.py": script("first"), "sub/second.py": script("second") })
  expect((await program.run({ transport })).output).toMatch(/\na program \w+,sub\n$/)
})

test.each(["threads", "processes"])("all of a save lies where its caller is, on %s", async (transport) => {
  const source = `
    import { DArray } from "tutti/data"
    const loaded = (directory) => Effect.flatMap(DArray.load(directory), DArray.gather)
    Tutti.runMain(Effect.gen(function* () {
      const array = yield* DArray.scatter(Int32Array.of(1, 2, 3))
      yield* DArray.save(array, "kept")
      process.chdir("sub")
      yield* DArray.save(array, "kept")
      yield* DArray.unlink("kept")
      yield* DArray.save(array, "saved")
      process.chdir("..")
      console.log(String(yield* loaded("kept")), String(yield* loaded("sub/saved")))
    }))`
  const program = writeProgram(source, SUB)
  expect(await program.run({ transport })).toEqual({ code: 0, output: "1,2,3 1,2,3\n" })
  expect(readdirSync(program.directory).sort()).toEqual(["kept", "program.js", "sub"])
})

test("a save whose parts a host wrote without following the change of directory is loaded", async () => {
  const source = `
    import { DArray } from "tutti/data"
    Tutti.runMain(Effect.gen(function* () {
      yield* DArray.save(yield* DArray.scatter(Int32Array.of(1, 2, 3)), "saved")
      fs.mkdirSync("sub/saved")
      fs.renameSync("saved/tutti-save.json", "sub/saved/tutti-save.json")
      process.chdir("sub")
      console.log(String(yield* Effect.flatMap(DArray.load("saved"), DArray.gather)))
    }))`
  expect(await writeProgram(source, SUB).run({ transport: "processes" })).toEqual({ code: 0, output: "1,2,3\n" })
})
