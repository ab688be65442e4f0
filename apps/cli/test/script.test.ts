import { spawnSync } from "node:child_process"
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { Tutti } from "tutti"
import { afterAll, expect, test, vi } from "vitest"

const cwd = mkdtempSync(join(tmpdir(), "tutti-script-"))
afterAll(() => rmSync(cwd, { recursive: true }))

/** With no PATH, nothing could be submitted even by mistake. */
const script = (env: Record<string, string>, ...args: Array<string>) =>
  spawnSync(process.execPath, [join(import.meta.dirname, "../bin/tutti.js"), "script", ...args], {
    cwd,
    env: { PATH: "/nonexistent", TUTTI_ADVERTISE: "127.0.0.1", ...env },
    encoding: "utf8",
  })

test("tutti script prints the submission from the file, the environment and its flags, and writes nothing", () => {
  const manager = { kind: "slurm", options: { partition: "long" }, prologue: "module load node" }
  writeFileSync(join(cwd, "tutti.config.json"), JSON.stringify({ manager }))
  const { status, stdout } = script({ TUTTI_WORKERS: "64", TUTTI_TOKEN: "hush-hush" }, "--threads", "4")
  expect(stdout).toMatch(/^sbatch .*--array=0-15 .*--cpus-per-task=4 .*--partition=long <<'JOB'\n#!.*module load node/s)
  expect(stdout).not.toContain("hush-hush")
  expect([status, readdirSync(cwd)]).toEqual([0, ["tutti.config.json"]])
})

test("tutti script says when the manager submits nothing", () => {
  expect(script({ TUTTI_MANAGER: "local" })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('TUTTI_MANAGER: The manager "local" has no script'),
  })
})

test.for(["slurm", "sge", "qrsh", "lsf", "pbs", "htcondor", "ssh"])(
  "the script of %s holds no login, wherever that was given",
  async (kind) => {
    const manager = { kind, ...{ ssh: { hosts: ["node"] }, pbs: { flavor: "pro" } }[kind] }
    const transport = { kind: "nats", url: "nats://ann:hush-url@127.0.0.1", password: "hush-file", nkey: "hush-seed" }
    vi.stubEnv("TUTTI_TOKEN", "hush-variable")
    const text = await Effect.runPromise(Tutti.script({ manager, transport, workers: 2 }))
    vi.unstubAllEnvs()
    expect(text).toMatch(/--secret-(file|stdin)/)
    expect(text).not.toContain("hush")
  },
)
