/** The peers that need setting up. Those in other languages run where install-peers.sh has put them. All stay on loopback. */
import { execFileSync, spawnSync } from "node:child_process"
import { randomUUID } from "node:crypto"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { homedir, tmpdir } from "node:os"
import { join } from "node:path"
import type { Command, Subject } from "../Suite.ts"
import { startServer } from "../servers.ts"
import { nodeSubject } from "../subjects.ts"

export const INSTALLED = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "tutti/peers")

const beside = (file: string): string => join(import.meta.dirname, file)

/** The first of the probes that succeeds names the executable. */
const optional = (
  name: string,
  workloads: ReadonlyArray<string>,
  probes: ReadonlyArray<readonly [string, ...Array<string>]>,
  command: (executable: string, finished: AbortSignal) => Promise<Command>,
): Subject => ({
  name,
  workloads,
  async prepare(finished) {
    const found = probes.find(([executable, ...args]) => spawnSync(executable, args).status === 0)
    return found ? command(found[0], finished) : { missing: `tools/bench/install-peers.sh ${name} installs it.` }
  },
})

/** `module` is a file beside this one, whose `main/0` measures. */
export const erlang = (module: string, workloads: ReadonlyArray<string>): Subject =>
  optional("erlang", workloads, [["erl", "+V"]], async (erl, finished) => {
    const scratch = mkdtempSync(join(tmpdir(), "tutti-erlang-"))
    finished.addEventListener("abort", () => rmSync(scratch, { recursive: true }))
    execFileSync("erlc", ["-o", scratch, beside("bench_erlang.erl"), beside("shapes_erlang.erl")])
    writeFileSync(join(scratch, "inetrc"), "{lookup, [file]}.\n")
    return {
      argv: [erl, "-noshell", "-name", "caller@127.0.0.1", "-pa", scratch, "-s", module, "main", "-extra"],
      env: {
        ERL_EPMD_PORT: await startServer("epmd", ["-address", "127.0.0.1", "-port"], finished),
        ERL_INETRC: join(scratch, "inetrc"),
        ERL_CRASH_DUMP_SECONDS: "0",
        ERL_FLAGS: `-start_epmd false -setcookie c${randomUUID()} -kernel inet_dist_use_interface {127,0,0,1}`,
      },
    }
  })

const MAIN = ["round-trip", "calls", "map", "sliced", "actor", "channel", "bulk", "start"]

const julia = optional(
  "julia",
  MAIN,
  [
    [join(INSTALLED, "julia/bin/julia"), "--version"],
    ["julia", "--version"],
  ],
  async (executable) => ({
    argv: [executable, "--startup-file=no", "--bind-to", "127.0.0.1", beside("bench_julia.jl")],
    env: { JULIA_PKG_OFFLINE: "true" },
  }),
)

/** `module` is a file beside this one. */
export const dask = (module: string, workloads: ReadonlyArray<string>): Subject =>
  optional("dask", workloads, [[join(INSTALLED, "dask/bin/python"), "--version"]], async (python) => ({
    argv: [python, "-B", beside(`${module}.py`)],
  }))

export const otherLanguages: ReadonlyArray<Subject> = [erlang("bench_erlang", MAIN), julia, dask("bench_dask", MAIN)]

/**
 * Effect's own cluster: a caller that is a client only, and two runner processes, over TCP with its binary
 * serialization. Messages are not stored, tracing is off, and a message within one runner is not serialized. The two
 * runners are fixed, so that no database is needed, and each has a shard group by which entities are placed on it.
 *
 * Its entities start with their first message and cannot be stopped, so its `spawn` does less than the others'. Its
 * near ring makes as few hops as the far one.
 */
export const effectCluster = (workloads: ReadonlyArray<string>): Subject =>
  nodeSubject("effect-cluster", workloads, "effectCluster")
