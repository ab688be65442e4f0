/** Whole programs, each in a process of its own. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, describe, expect, test } from "vitest"
import { ISOLATED, TRANSPORTS } from "./harness.ts"
import { expectWarnings } from "./warnings.ts"

// Inside the package, where "tutti" resolves to it.
const cache = join(import.meta.dirname, "../../../.cache")
mkdirSync(cache, { recursive: true })
const folder = mkdtempSync(join(cache, "a program "))
afterAll(() => rmSync(folder, { recursive: true }))

const IMPORTS = `import * as Effect from "effect/Effect"\nimport { Channel, Cluster, Parallel, Task, Tutti } from "tutti"\n`

let programs = 0

const start = (args, transport, input = "") => {
  const child = spawn(process.execPath, args, {
    cwd: folder,
    env: { ...process.env, TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "1" },
  })
  const output = { stdout: "", stderr: "" }
  for (const stream of ["stdout", "stderr"]) child[stream].on("data", (data) => (output[stream] += data))
  child.stdin.end(input)
  return { child, ended: once(child, "close").then(([code]) => ({ code, ...output })) }
}

const startFile = (source, transport) => {
  const file = join(folder, `program${++programs}.js`)
  writeFileSync(file, IMPORTS + source)
  return start([file], transport)
}

const run = (source, transport = "threads") => startFile(source, transport).ended

describe.each(TRANSPORTS)("on %s", (transport) => {
  test("a single file defines tasks, waits for what it sent, and exits by itself", async () => {
    const source = `
      const square = Task.make("square", (n) => n * n)
      const last = Task.make("last", () => Effect.delay(Effect.log("sent twice over"), 20))
      const relay = Task.make("relay", () => Task.send(last, 0))
      Tutti.runMain(Effect.gen(function* () {
        console.log(yield* Parallel.map([1, 2, 3], square, { progress: true }))
        yield* Task.send(relay, 0)
      }))`
    const { code, stdout, stderr } = await run(source, transport)
    expect(stdout).toMatch(/^\[ 1, 4, 9 \]\n.*sent twice over/)
    expect(stderr).toMatch(/^square: 3\/3 \(100%\) .*\/s {2}in \ds\n$/)
    expect(code).toBe(0)
  })

  test("a cluster that is closed as it opens leaves nothing running", async () => {
    const source = `
      await (await Tutti.open()).close()
      await Effect.runPromise(Effect.ignore(Effect.timeout(Effect.provide(Effect.never, Tutti.layer()), 1)))`
    expect(await run(source, transport)).toEqual({ code: 0, stdout: "", stderr: "" })
  })
})

describe.each(ISOLATED)("on %s", (transport) => {
  test("a worker that prints without pause waits for the controller, and every line arrives whole", async () => {
    const source = `
      const chatter = Task.make("chatter", (count) => { for (let n = 0; n < count; n++) { process.stdout.write("line "); console.log(String(n)) } })
      Tutti.runMain(Task.call(chatter, 500), { limits: { outputBytes: 20_000 } })`
    const { stdout } = await run(source, transport)
    expect(stdout).toBe(Array.from({ length: 500 }, (_, n) => `From worker 2: line ${n}\n`).join(""))
  })

  test("with forwardOutput off, neither a worker's output nor its logs are shown", async () => {
    const source = `
      const noisy = Task.make("noisy", () => Effect.andThen(Effect.log("logged"), Effect.sync(() => console.error("printed"))))
      Tutti.runMain(Task.call(noisy, 0), { forwardOutput: false })`
    expect(await run(source, transport)).toEqual({ code: 0, stdout: "", stderr: "" })
  })

  test("closing has a deadline, and names the task in an endless loop", async () => {
    expectWarnings(/still running "forever"/)
    const source = `
      const forever = Task.make("forever", async (begun) => { await begun.put(0); console.log("looping"); for (;;); })
      Tutti.runMain(Effect.gen(function* () {
        const begun = yield* Channel.make({ capacity: 1 })
        yield* Task.spawn(forever, begun)
        yield* Channel.take(begun)
      }), { closeTimeout: "500 millis" })`
    const { code, stderr } = await run(source, transport)
    expect([code, stderr]).toEqual([0, expect.stringContaining('Worker 2 was still running "forever"')])
  })
})

test("a worker gets no further ahead with its output than the limit, while the controller computes", async () => {
  const { stderr } = await run(`
    const chatter = Task.make("chatter", (printed) => { while (Atomics.add(printed, 0, 1) < 1000) console.log("x".repeat(743)) })
    Tutti.runMain(Effect.gen(function* () {
      const printed = new Int32Array(new SharedArrayBuffer(4))
      yield* Task.send(chatter, printed)
      while (Atomics.load(printed, 0) < 21);
      Atomics.wait(printed, 0, 21, 50)
      console.error(String(printed[0]))
    }), { limits: { outputBytes: 20_000 } })`)
  expect(stderr).toBe("21\n")
})

test("a failure is reported with its remote stack, and the exit code is 1", async () => {
  const { code, stderr } = await run(`Tutti.runMain(Task.call(function broken() { throw new Error("boom") }, 0))`)
  expect([code, stderr]).toEqual([1, expect.stringMatching(/TaskCrashed.*boom\n\s+at broken/)])
})

test("a mistyped setting names its source and the nearest right value", async () => {
  const { code, stderr } = await run(`Tutti.runMain(Effect.void)`, "thread")
  expect([code, stderr]).toEqual([1, expect.stringMatching(/TUTTI_TRANSPORT.*Did you mean "threads"/)])
})

test("Ctrl-C stops the work, runs finalizers, and exits with 130", async () => {
  const { child, ended } = startFile(
    `const busy = Task.make("busy", (_, { stopped }) => { console.log("busy"); while (!stopped()); })
     Tutti.runMain(Effect.ensuring(Task.call(busy, 0), Effect.sync(() => console.log("tidied"))))`,
    "threads",
  )
  await once(child.stdout, "data")
  child.kill("SIGINT")
  expect(await ended).toEqual({ code: 130, stdout: "From worker 2: busy\ntidied\n", stderr: "" })
})

test.each(["await ", ""])(
  "a module that starts a cluster (%sTutti.runPromise) on a worker is told to use runMain",
  async (wait) => {
    const { stdout } = await run(`
    const square = Task.make("square", (n) => n * n)
    ${wait}Tutti.runPromise(Effect.flip(Task.call(square, 2))).then((error) => console.log(error._tag, error.message))`)
    expect(stdout).toMatch(/^UnknownTask .*Tutti\.runMain/s)
  },
)

test("a task that another module's function defines is found", async () => {
  writeFileSync(
    join(folder, "factory.js"),
    `import { Task } from "tutti"\nexport const times = (k) => Task.make("times" + k, (n) => k * n)`,
  )
  const source = `import { times } from "./factory.js"\nconst triple = times(3)\nTutti.runMain(Effect.map(Task.call(triple, 2), console.log))`
  expect((await run(source)).stdout).toBe("6\n")
})

test("a module that fails to load stops the start, with its error", async () => {
  writeFileSync(join(folder, "bad.js"), `throw new Error("bad module")`)
  const { code, stderr } = await run(`Tutti.runMain(Effect.void, { load: ["./bad.js"] })`)
  expect([code, stderr]).toEqual([1, expect.stringMatching(/LaunchFailed.*bad module/s)])
})

test("a worker that stalls at its start is given up", async () => {
  writeFileSync(join(folder, "stall.js"), `await new Promise(() => {})`)
  const { code, stderr } = await run(`Tutti.runMain(Effect.void, { load: ["./stall.js"], startTimeout: "300 millis" })`)
  expect([code, stderr]).toEqual([1, expect.stringMatching(/LaunchFailed.*not ready after 0.3 s/s)])
})

test("an open cluster serves a web server, and what a run makes lasts until it closes", async () => {
  const { code, stdout } = await run(`
    import { createServer } from "node:http"
    import { Future } from "tutti"
    const cluster = await Tutti.open()
    const factor = await cluster.run(Future.of(6))
    const times = async ({ factor, n }) => n * (await factor.get())
    const server = createServer(async (request, response) => response.end(String(await cluster.run(Task.call(times, { factor, n: request.url.length })))))
    await new Promise((listening) => server.listen(0, "127.0.0.1", listening))
    console.log(await (await fetch("http://127.0.0.1:" + server.address().port + "/length")).text())
    server.close()
    const unfinished = cluster.run(Effect.never).catch((error) => error._tag)
    await cluster.close()
    console.log(await unfinished, await cluster.run(Effect.void).catch((error) => error._tag))`)
  expect([code, stdout]).toEqual([0, "42\nNoWorkers NoWorkers\n"])
})

test("in the REPL, functions and tasks that are typed in travel as source", async () => {
  const typed = `const { Tutti, Task } = await import("tutti"), cluster = await Tutti.open(), cube = Task.make("cube", (n) => n ** 3); console.log("got", await cluster.run(Task.call((n) => n + 1, 1)), await cluster.run(Task.call(cube, 3))); await cluster.close()\n`
  expect((await start(["--interactive"], "threads", typed).ended).stdout).toContain("got 2 27")
})
