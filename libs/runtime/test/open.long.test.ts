/** What a worker does with a module that opens a cluster. */
import { buildSync } from "esbuild"
import { expect, test } from "vitest"
import { TRANSPORTS } from "./harness.ts"
import { writeProgram } from "./programs.ts"

const PROGRAM = `const square = Task.make("square", (n) => n * n)
  const Counter = Actor.make("counter", () => ({ one: () => 1 }))
  const cluster = await Tutti.open()
  fs.appendFileSync("log.txt", "once")
  console.log(JSON.stringify([await cluster.map([2, 3], square), await cluster.entity(Counter, "a").ask.one()]))
  await cluster.close()
  console.log(fs.readFileSync("log.txt", "utf8"))`

const RAN = { code: 0, output: "[[4,9],1]\nonce\n" }

test.each(TRANSPORTS)("on %s, it keeps the definitions above Tutti.open, and runs nothing below", async (transport) => {
  expect(await writeProgram(PROGRAM).run({ transport })).toEqual(RAN)
})

test.each(["threads", "processes"])("on %s, so it does in a bundle that holds Tutti", async (transport) => {
  const { directory, run } = writeProgram(PROGRAM)
  const file = `${directory}/program.js`
  buildSync({ entryPoints: [file], outfile: file, allowOverwrite: true, bundle: true, format: "esm", platform: "node" })
  expect(await run({ transport })).toEqual(RAN)
})

test("a definition that a worker cannot reach for it is refused, every time", async () => {
  const program = writeProgram(
    `import { above, below, cluster } from "./opens.js"
    import { importing } from "./imports.js"
    for (const task of [above, below, importing, importing, below, above])
      console.log(await cluster.call(task, 0).catch(({ message }) => /above any Tutti.open|starts a cluster/.exec(message)[0]))
    await cluster.close()`,
    {
      "opens.js": `import { Task, Tutti } from "tutti"
        export const above = Task.make("above", () => "ran")
        export const cluster = await Tutti.open()
        export const below = Task.make("below", () => "ran")`,
      "imports.js": `import { Task } from "tutti"
        import "./opens.js"
        export const importing = Task.make("importing", () => "ran")`,
    },
  )
  const [late, held] = ["above any Tutti.open", "starts a cluster"]
  expect((await program.run()).output.trim().split("\n")).toEqual(["ran", late, held, held, late, "ran"])
})

test("a module that starts a cluster in another way is refused, every time", async () => {
  const program = writeProgram(`const square = Task.make("square", (n) => n * n)
    const refusal = Effect.map(Effect.flip(Task.call(square, 2)), ({ _tag }) => _tag)
    console.log(String(await Tutti.runPromise(Effect.all([refusal, refusal]))))`)
  expect((await program.run()).output).toBe("UnknownTask,UnknownTask\n")
})
