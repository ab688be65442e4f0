/** Programs whose output is read slowly, or no longer. */
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { ensurePython } from "../../../tools/python.mjs"
import { type Child, eventually, guardedServer, SECRET, test } from "../../host/test/hosts/clusters.ts"
import { ISOLATED, TRANSPORTS } from "./harness.ts"
import { writeProgram } from "./programs.ts"

const LINES = 1000

/** Each writer prints 4 MB in all, and may be 100 KB ahead. */
const MAX_BACKLOG_BYTES = 1_000_000

/**
 * Each task prints lines of one letter, and then leaves a file. Once a process has had a backlog for long enough that
 * writers which did not wait would have ended, it lists in "held" those that have.
 */
const WRITERS = `
  import { execSync } from "node:child_process"
  const lines = (letter) => Array(${LINES}).fill(letter.repeat(4000))
  const writer = (name, write) => Task.make(name, () => Effect.andThen(Effect.suspend(() => write() ?? Effect.void), Effect.sync(() => fs.writeFileSync(name + ".ended", ""))))
  const toStdout = writer("stdout", () => lines("o").forEach((line) => console.log(line)))
  const toStderr = writer("stderr", () => lines("e").forEach((line) => console.error(line)))
  const toLog = writer("log", () => Effect.forEach(lines("l"), (line) => Effect.log(line)))
  const bySubprocess = writer("subprocess", () => void execSync("yes " + lines("s")[0] + " | head -n ${LINES}", { stdio: "inherit" }))
  const backlog = () => Math.max(process.stdout.writableLength, process.stderr.writableLength)
  const watch = setInterval(() => {
    if (!Tutti.isMain || backlog() === 0) return
    clearInterval(watch)
    const ended = () => fs.readdirSync(".").filter((name) => name.endsWith(".ended"))
    setTimeout(() => fs.writeFileSync("held", JSON.stringify({ bytes: backlog(), ended: ended() })), 700)
  }, 10).unref()`

const PYTHON_WRITER = `import tutti
@tutti.task("python")
def python(_):
    for _ in range(${LINES}): print("p" * 4000)
    open("python.ended", "w").close()`

/** Reads nothing until the writers are held, and then all that they write. */
const readLate = async (child: Child, directory: string, letters: string): Promise<void> => {
  const streams = [child.process.stdout!, child.process.stderr!]
  for (const stream of streams) stream.pause()
  const { bytes, ended } = await eventually(() => JSON.parse(readFileSync(join(directory, "held"), "utf8")))
  expect(ended).toEqual([])
  expect(bytes).toBeLessThan(MAX_BACKLOG_BYTES)
  const texts = streams.map(async (stream) => (await stream.toArray()).join(""))
  const lines = (await Promise.all(texts)).join("").split("\n")
  for (const letter of letters) expect(lines.filter((line) => line.includes(letter.repeat(4000)))).toHaveLength(LINES)
}

test.each(ISOLATED)("on %s, whatever a worker prints waits for a slow reader, and none is lost", async (transport) => {
  // A thread's subprocess writes straight to the program's stdout.
  const hasHosts = transport !== "threads"
  const command = [ensurePython(), "-m", "tutti", "writer.py"]
  const source = `${WRITERS}
    const writers = [toStdout, toStderr, toLog, ${hasHosts ? "bySubprocess" : ""}]
    const calls = [...writers.map((task, at) => Task.call(task, 0, { on: 2 + at })), Task.call(Task.declare("python"), 0)]
    const program = Effect.gen(function* () {
      yield* Cluster.add(1, ${JSON.stringify({ command })})
      yield* Effect.all(calls, { concurrency: "unbounded" })
    })
    Tutti.runMain(program, { workers: writers.length, limits: { outputBytes: 100_000 } })`
  const { directory, start } = writeProgram(source, { "writer.py": PYTHON_WRITER })
  const child = start({ transport })
  await readLate(child, directory, hasHosts ? "oelps" : "oelp")
  expect(await child.exited).toBe(0)
})

test("a host that keeps its output waits for its own reader", async ({ rig }) => {
  const { url } = await guardedServer(rig)
  const source = `${WRITERS}
    if (process.argv[2] === "worker") Tutti.runWorker({ threads: 1, forwardOutput: false })
    else Tutti.runMain(Task.call(toStdout, 0), { manager: "elastic" })`
  const { directory, start } = writeProgram(source)
  const env = { TUTTI_NATS_URL: url, TUTTI_TOKEN: SECRET }
  start({ env, transport: "nats" })
  await readLate(start({ env, args: ["worker"] }), directory, "o")
})

test("the subprocesses of a host that joined by itself wait for the controller's reader", async ({ rig }) => {
  const { url } = await guardedServer(rig)
  const source = `${WRITERS}
    if (process.argv[2] === "worker") Tutti.runWorker({ threads: 1 })
    else Tutti.runMain(Task.call(bySubprocess, 0), { manager: "elastic" })`
  const { directory, start } = writeProgram(source)
  const env = { TUTTI_NATS_URL: url, TUTTI_TOKEN: SECRET }
  start({ env, args: ["worker"] })
  await readLate(start({ env, transport: "nats" }), directory, "s")
})

const ENDLESS = `
  const chatter = Task.make("chatter", () => Effect.forever(Effect.andThen(Effect.sync(() => console[process.argv[2]]("more")), Effect.sleep(1))))
  const tidy = Effect.sync(() => { console.log("tidying"); fs.writeFileSync("tidied", "") })
  const program = Effect.ensuring(Task.call(chatter, 0), Effect.delay(tidy, 10))`

const closeEarly = async (child: Child, stream: "stdout" | "stderr") => {
  await child.says(/more/)
  child.process[stream]!.destroy()
  return { code: await child.exited, said: child.output.replace(/.*(more|tidying)\n/g, "") }
}

test.each([...TRANSPORTS.map((transport) => ["stdout", transport]), ["stderr", "threads"]] as const)(
  "a closed %s ends a program on %s in silence, with its finalizers",
  async (stream, transport) => {
    const { directory, start } = writeProgram(`${ENDLESS}\nTutti.runMain(program)`)
    const child = start({ transport, args: [stream === "stdout" ? "log" : "error"] })
    expect(await closeEarly(child, stream)).toEqual({ code: 141, said: "" })
    expect(existsSync(join(directory, "tidied"))).toBe(true)
  },
)

test("a closed stdout rejects runPromise, after the finalizers", async () => {
  const { start } = writeProgram(`${ENDLESS}
    if (Tutti.isMain) await Tutti.runPromise(program).catch((error) => console.error(error.syscall, fs.existsSync("tidied")))`)
  expect(await closeEarly(start({ args: ["log"] }), "stdout")).toEqual({ code: 0, said: "write true\n" })
})

test("a program that listens for its stdout's errors decides for itself", async () => {
  const { start } = writeProgram(`${ENDLESS}
    const closed = new Promise((resolve) => process.stdout.on("error", resolve))
    Tutti.runMain(Effect.race(program, Effect.andThen(Effect.promise(() => closed), Effect.sleep(50))))`)
  expect(await closeEarly(start({ args: ["log"] }), "stdout")).toEqual({ code: 0, said: "" })
})
