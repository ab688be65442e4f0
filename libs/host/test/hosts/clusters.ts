import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { Cluster, type Options, Task, Tutti } from "tutti"
import { expect } from "vitest"
import { type Child, eventually, isRunning, type Rig } from "../../../transport-nats/test/rig.ts"

export { type Child, eventually, isRunning, type Rig, test } from "../../../transport-nats/test/rig.ts"

/** Short for a test's patience, and still far longer than a busy machine keeps a thread waiting. */
export const SILENCE_MILLIS = 2500

export const SECRET = "5f1c0a7be3d94462a8b07c15e9d2f36a"

export const ROOT = join(import.meta.dirname, "../../../..")

export const PROGRAM = [process.execPath, join(import.meta.dirname, "program.js")]

export const WORKER = [process.execPath, join(ROOT, "apps/cli/bin/tutti.js"), "worker"]

/** A cluster whose controller is the test itself. */
export const open = async (rig: Rig, options: Options) => {
  const cluster = await Tutti.open(options)
  rig.defer(() => cluster.close())
  return {
    ...cluster,
    workers: () => cluster.run(Cluster.workers),
    call: (...args: Parameters<typeof Task.call>) => cluster.run(Task.call(...args)),
    failure: (...args: Parameters<typeof Task.call>) => cluster.run(Effect.flip(Task.call(...args))),
  }
}

/** A server that asks for `SECRET`. */
export const guardedServer = (rig: Rig, config = "") => rig.server(`${config}\nauthorization { token: "${SECRET}" }`)

/** `tutti worker`, with one thread. */
export const worker = (rig: Rig, url: string, ...flags: Array<string>) =>
  rig.run([...WORKER, "--url", url, "--threads", "1", ...flags], { env: { TUTTI_TOKEN: SECRET } })

/** program.js, on a cluster with these options. */
export const startProgram = (rig: Rig, options: Options) => rig.run([...PROGRAM, JSON.stringify(options)])

/** Has a running program.js call a task. */
export const ask = (program: Child, task: string, input?: unknown): void =>
  void program.process.stdin?.write(`${JSON.stringify([task, input])}\n`)

export const gone = (...pids: ReadonlyArray<number>): Promise<void> =>
  eventually(() => expect(pids.filter(isRunning)).toEqual([]))

/** The processes that the task "loop" wrote to the file. */
export const loopers = (file: string): Promise<[host: number, subprocess: number]> =>
  eventually(() => JSON.parse(readFileSync(file, "utf8")))
