/** The flags that a program gives to Node, as its workers find them. */
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { guardedServer, SECRET, test } from "../../host/test/hosts/clusters.ts"
import { ISOLATED } from "./harness.ts"
import { writeProgram } from "./programs.ts"
import { expectWarnings } from "./warnings.ts"

const FILES = { "preload.js": "globalThis.isPreloaded = true" }

/** Some apply to a whole process and some to each thread, and some have their value in a word of its own. */
const FLAGS =
  "--max-old-space-size=777 --expose-gc --max-http-header-size 4321 --import ./preload.js --stack-trace-limit=33"

const OBSERVE = `
  import { maxHeaderSize } from "node:http"
  import { getHeapStatistics } from "node:v8"
  const observe = Task.make("observe", () => {
    const heapMb = getHeapStatistics().heap_size_limit / 2 ** 20
    return [heapMb >= 777 && heapMb < 1000, typeof gc, maxHeaderSize, globalThis.isPreloaded, Error.stackTraceLimit].join()
  })`

const OBSERVED = "true,function,4321,true,33\n"

test.each(ISOLATED)("a program's flags reach its workers on %s", async (transport) => {
  const source = `${OBSERVE}
    if (Tutti.isMain) process.chdir("..")
    Tutti.runMain(Effect.map(Task.call(observe, 0), console.log))`
  const flags = FLAGS.split(" ")
  expect(await writeProgram(source, FILES).run({ transport, flags })).toEqual({ code: 0, output: OBSERVED })
})

test("a host that joins by itself has the flags of its own command line", async ({ rig }) => {
  const { url } = await guardedServer(rig)
  const source = `${OBSERVE}
    if (process.argv[2] === "worker") Tutti.runWorker({ threads: 1 })
    else Tutti.runMain(Effect.map(Task.call(observe, 0), console.log), { manager: "elastic" })`
  const program = writeProgram(source, FILES)
  const env = { TUTTI_NATS_URL: url, TUTTI_TOKEN: SECRET }
  program.start({ env, flags: FLAGS.split(" "), args: ["worker"] })
  expect((await program.run({ env, transport: "nats" })).output).toContain(OBSERVED)
})

test.each(["threads", "processes"])(
  "flags that a thread refuses do not keep it from starting on %s",
  async (transport) => {
    const program = writeProgram(`Tutti.runMain(Effect.map(Task.call((n) => n + 1, 1), console.log))`)
    const flags = ["--cpu-prof", "--cpu-prof-dir", "profiles", "--experimental-wasm-branch-hinting"]
    expect(await program.run({ transport, flags })).toEqual({ code: 0, output: "2\n" })
    expect(readdirSync(join(program.directory, "profiles")).length).toBeGreaterThan(1)
  },
)

test("a thread cannot have a flag of a whole process, unless the program has it too", async () => {
  const program = writeProgram(`Tutti.runMain(Cluster.add(1, { nodeFlags: ["--expose-gc"] }), { workers: 0 })`)
  expect((await program.run()).output).toMatch(/LaunchFailed.*cannot have --expose-gc.*"processes"/)
  expect(await program.run({ flags: ["--expose-gc"] })).toEqual({ code: 0, output: "" })
})

test.each([{ flags: ["--max-old-space-size=777"] }, { env: { NODE_OPTIONS: "--max-old-space-size=777" } }])(
  "a limit on threads' heaps that the program's own overrides gets a warning: %j",
  async (how) => {
    expectWarnings(/MiB of heap/)
    const program = writeProgram(`Tutti.runMain(Cluster.add(1), { transport: { kind: "threads", maxHeapMb: 64 } })`)
    const { output } = await program.run(how)
    expect(output.match(/may each use 777 MiB of heap, not the 64 MiB/g)).toHaveLength(1)
  },
)
