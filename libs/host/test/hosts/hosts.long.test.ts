/** What holds for workers in processes of their own, whatever carries their packets. */
import { spawnSync } from "node:child_process"
import { existsSync, mkdirSync, readdirSync } from "node:fs"
import { join } from "node:path"
import { Effect, Fiber } from "effect"
import { build } from "esbuild"
import { Cluster, Task, Tutti } from "tutti"
import { findServer } from "tutti/transport-nats"
import { describe, expect } from "vitest"
import { expectWarnings, WORKER_LOST } from "../../../runtime/test/warnings.ts"
import { ask, eventually, gone, isRunning, loopers, open, PROGRAM, SILENCE_MILLIS, test } from "./clusters.ts"
import * as tasks from "./tasks.js"

const childrenOf = (pid: number): Array<number> =>
  spawnSync("ps", ["-A", "-o", "ppid=,pid="], { encoding: "utf8" })
    .stdout.split("\n")
    .map((line) => line.trim().split(/\s+/).map(Number))
    .flatMap(([parent, child]) => (parent === pid ? [child!] : []))

describe.each(["processes", "nats"])("on %s", (kind) => {
  const impatient = { kind, silence: SILENCE_MILLIS }

  test.concurrent("a frozen host is lost and ended, while a worker that computes for longer stays", async ({ rig }) => {
    expectWarnings(WORKER_LOST)
    const cluster = await open(rig, { transport: impatient, workers: 2 })
    const [frozen, busy] = await cluster.workers()
    const computing = cluster.call(tasks.compute, 1.5 * SILENCE_MILLIS, { on: busy!.id })
    process.kill(frozen!.pid, "SIGSTOP")
    expect(await cluster.failure(tasks.echo, 1, { on: frozen!.id })).toMatchObject({
      _tag: "WorkerLost",
      worker: frozen!.id,
      reason: expect.stringContaining("was silent for 2.5 s"),
    })
    await gone(frozen!.pid)
    await computing
  })

  test.concurrent("a controller that computes for longer than the silence keeps its workers", async ({ rig }) => {
    const program = rig.run([...PROGRAM, JSON.stringify({ transport: impatient, workers: 1 })])
    ask(program, "echo", "ready")
    ask(program, "block", 1.5 * SILENCE_MILLIS)
    ask(program, "whoAmI")
    expect((await program.says(/whoAmI .*/))[0]).toContain('gave {"worker":2,')
  })

  test("a killed host is lost at once and takes its subprocesses along; then it is replaced", async ({ rig }) => {
    expectWarnings(WORKER_LOST)
    const cluster = await open(rig, { transport: { kind, silence: "1 hour" }, workers: 1 })
    const file = join(rig.directory, "pids")
    const failure = cluster.failure(tasks.loop, file)
    const [host, subprocess] = await loopers(file)
    process.kill(host, "SIGKILL")
    expect(await failure).toMatchObject({ _tag: "WorkerLost", reason: expect.stringContaining("killed by SIGKILL") })
    await gone(subprocess)
    expect(await cluster.call(tasks.whoAmI, undefined)).toMatchObject({ worker: 3 })
  })

  test("nothing outlives a controller that gets SIGKILL", async ({ rig }) => {
    const TMPDIR = join(rig.directory, "t")
    mkdirSync(TMPDIR)
    const options = { transport: { kind, silence: "1 hour" }, workers: 1 }
    const program = rig.run([...PROGRAM, JSON.stringify(options)], { env: { TMPDIR } })
    ask(program, "loop", join(rig.directory, "pids"))
    const looping = await loopers(join(rig.directory, "pids"))
    const children = childrenOf(program.process.pid!)
    expect(children).toContain(looping[0])
    expect(readdirSync(TMPDIR).filter((name) => name.startsWith("tutti-"))).toHaveLength(1)
    await program.kill()
    await gone(...children, ...looping)
    expect(readdirSync(TMPDIR).filter((name) => name.startsWith("tutti-"))).toEqual([])
  })
})

describe("hosts", () => {
  test("hold `threads` workers, with their own env, cwd, flags and labels; one that dies is replaced there", async ({
    rig,
  }) => {
    expectWarnings(WORKER_LOST)
    const cluster = await open(rig, { transport: "nats", workers: 0 })
    const options = {
      threads: 2,
      env: { GREETING: "hi" },
      cwd: rig.directory,
      nodeFlags: ["--expose-gc"],
      labels: ["big"],
    }
    await cluster.run(Cluster.add(3, options))
    const before = await cluster.workers()
    const hosts = [...new Set(before.map(({ pid }) => pid))]
    expect(hosts).toHaveLength(2)
    expect(await cluster.call(tasks.surroundings, undefined, { on: { label: "big" } })).toEqual({
      cwd: rig.directory,
      greeting: "hi",
      canCollect: true,
    })

    expect(await cluster.failure(tasks.echo, new SharedArrayBuffer(8))).toMatchObject({ _tag: "Unserializable" })

    const shared = before.find(({ id, pid }) => before.some((other) => other.id !== id && other.pid === pid))!
    expect(await cluster.failure(tasks.exit, 7, { on: shared.id })).toMatchObject({
      reason: expect.stringContaining("code 7"),
    })
    await cluster.run(Cluster.awaitWorkers(3))
    const after = await cluster.workers()
    expect(after.at(-1)).toMatchObject({ pid: shared.pid, labels: ["big"] })

    await cluster.run(Cluster.remove(after.map(({ id }) => id)))
    await gone(...hosts)
  })

  test("that run out of memory, die at start or lack their directory say so", async ({ rig }) => {
    expectWarnings(WORKER_LOST)
    const cluster = await open(rig, { transport: "processes", workers: 0, replace: { max: 0 } })
    const refusal = async (options: Cluster.AddOptions) =>
      String(await cluster.run(Effect.flip(Cluster.add(1, options))))
    expect(await refusal({ nodeFlags: ["--no-such-flag"] })).toMatch(
      /LaunchFailed.*exited with code 9[\s\S]*bad option/,
    )
    expect(await refusal({ cwd: "/nonexistent" })).toMatch(/LaunchFailed.*there is no directory \/nonexistent/)
    expect(await refusal({ manager: "elastic" })).toMatch(/InvalidConfig.*Use the "nats" transport/)

    const [on] = await cluster.run(Cluster.add(1, { nodeFlags: ["--max-old-space-size=64"] }))
    expect(await cluster.failure(tasks.hoard, undefined, { on })).toMatchObject({
      _tag: "WorkerLost",
      reason: expect.stringContaining("out of memory"),
    })
  })

  test("let a loop see that it was stopped, and end one that will not, even inside native code", async ({ rig }) => {
    const cluster = await open(rig, { transport: "processes", workers: 1 })
    const interrupt = (file: string, call: Effect.Effect<unknown, unknown, Cluster.Cluster>) =>
      cluster.run(
        Effect.gen(function* () {
          const fiber = yield* Effect.forkChild(call)
          yield* Effect.promise(() => eventually(() => expect(existsSync(file)).toBe(true)))
          yield* Fiber.interrupt(fiber)
        }),
      )
    const [polite, stuck] = [join(rig.directory, "polite"), join(rig.directory, "stuck")]
    await interrupt(polite, Task.call(tasks.untilStopped, polite))
    await eventually(() => expect(existsSync(`${polite}.stopped`)).toBe(true))

    const [{ pid }] = await cluster.workers()
    await interrupt(stuck, Task.call(tasks.shell, `touch ${stuck}; sleep 300`, { killAfter: 10 }))
    await gone(pid)
    expect(await cluster.call(tasks.whoAmI, undefined)).toMatchObject({ worker: 3 })
  })

  test("send the output of subprocesses to the controller in whole lines, and exit with the program", async ({
    rig,
  }) => {
    const program = rig.run([...PROGRAM, '{ "transport": "processes", "workers": 1 }'])
    ask(program, "whoAmI")
    ask(program, "shell", "printf 'one '; sleep 0.05; echo line; printf unfinished >&2")
    program.process.stdin!.end()
    expect(await program.exited).toBe(0)
    expect(program.output).toMatch(/^From worker 2: one line$/m)
    expect(program.output).toMatch(/^From worker 2: unfinished$/m)
    expect(isRunning(Number(/"pid":(\d+)/.exec(program.output)![1]))).toBe(false)
  })

  test.for([
    ["mjs", "esm"],
    ["cjs", "cjs"],
  ] as const)("start from a bundle (.%s) whose top level reads its arguments", async ([ending, format], { rig }) => {
    const outfile = join(rig.directory, `app.${ending}`)
    await build({ entryPoints: [PROGRAM[1]!], outfile, format, bundle: true, platform: "node", logLevel: "error" })
    const transport = { kind: "nats", server: await Effect.runPromise(findServer()) }
    const program = rig.run([process.execPath, outfile, JSON.stringify({ transport, workers: 1 })])
    ask(program, "whoAmI")
    program.process.stdin!.end()
    expect([await program.exited, program.output]).toEqual([0, expect.stringContaining('whoAmI gave {"worker":2,')])
  })

  test("are all ended when their cluster closes as it opens", async () => {
    const before = childrenOf(process.pid).filter(isRunning)
    await Tutti.runPromise(Effect.asVoid(Effect.forkChild(Cluster.add(2), { startImmediately: true })), {
      transport: "nats",
      workers: 0,
    })
    await gone(...childrenOf(process.pid).filter((pid) => !before.includes(pid)))
  })
})
