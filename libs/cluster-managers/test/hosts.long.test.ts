/** Real hosts, started by the managers that need no root: affinity, and those that have stand-in commands. */
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { transformSync } from "esbuild"
import { Task, Tutti } from "tutti"
import { managerChecks } from "tutti/testing"
import { afterAll, describe, expect, test, vi } from "vitest"
import { allowWarnings, expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import { numbersIn } from "../src/jobs/notation.ts"
import { useStandIns } from "./standIns.ts"

const standIns = useStandIns()
const root = join(import.meta.dirname, "../../..")
mkdirSync(join(root, ".cache"), { recursive: true })
const scratch = mkdtempSync(join(root, ".cache/managers-"))
afterAll(() => rmSync(scratch, { recursive: true }))

const pollInterval = 100

const checksOf = (manager: { kind: string; [setting: string]: unknown }) =>
  managerChecks({ manager, jobs: standIns.unfinished, directory: standIns.dir })

const logDir = standIns.dir

/** The manager that docs/schedulers.md shows, as a file inside the checkout, where "tutti" resolves to the package. */
const documented = (change = (source: string) => source) => {
  const page = readFileSync(join(root, "docs/schedulers.md"), "utf8")
  const [source] = /^import { type ChildProcess.*^export default nice/ms.exec(page)!
  const kind = join(mkdtempSync(join(scratch, "manager-")), "nice.js")
  writeFileSync(kind, transformSync(change(source), { loader: "ts" }).code)
  return { kind }
}

describe("the manager in the docs", () => {
  for (const check of checksOf(documented()))
    test(check.name, () => {
      if (check.name.includes("killed")) expectWarnings(WORKER_LOST)
      return check.run()
    })

  test("fails the checks once it puts the secret in an argument", async () => {
    const leaky = documented((source) => source.replace('"--attached"]', '"--attached", "--place", secret]'))
    await expect(checksOf(leaky)[0]!.run()).rejects.toThrow("The secret is in a process's arguments")
  })
})

test.each([
  ["bsub", { kind: "lsf", pollInterval, logDir }],
  ["Scyld", { kind: "scyld" }],
  ["bsub -I", { kind: "lsf", attached: true }],
  ["pro", { kind: "pbs", pollInterval, logDir }],
  ["torque", { kind: "pbs", pollInterval, logDir }],
])("%s starts hosts as they were asked for", async (name, manager) => {
  vi.stubEnv("STAND_IN_PBS", name)
  await checksOf(manager)[0]!.run()
})

test("affinity pins one worker to each entry of cpus", async () => {
  const allowed = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync("/proc/self/status", "utf8"))![1]!
  const cpus = numbersIn(allowed).slice(0, 2).reverse()
  const pinning = () => [
    process.env.TUTTI_HOST_INDEX,
    /Cpus_allowed_list:\s*(\S+)/.exec(
      process.getBuiltinModule("node:fs").readFileSync("/proc/self/status", "utf8"),
    )![1],
  ]
  const found = await Tutti.runPromise(Task.everywhere(pinning, undefined), { manager: { kind: "affinity", cpus } })
  expect(found.sort()).toEqual(cpus.map((cpu, index) => [String(index), String(cpu)]))
})

test("when a cluster that scales cannot get workers, its work fails with the scheduler's words", async () => {
  allowWarnings(/LSF did not take the job/)
  const options = { manager: { kind: "lsf", queue: "nope", logDir }, workers: { min: 0, max: 2 } }
  const error = await Tutti.runPromise(Effect.flip(Task.call((n: number) => n, 1)), options)
  expect(error).toMatchObject({ _tag: "NoWorkers", message: expect.stringContaining("nope: No such queue") })
})

test("a cluster that scales takes back the jobs that are still queued when the work is gone", async () => {
  const options = {
    manager: { kind: "lsf", queue: "busy", logDir },
    workers: { min: 0, max: 8 },
    threads: 4,
    idleTimeout: 100,
  }
  const queued = (count: number) =>
    Effect.promise(() => expect.poll(() => standIns.unfinished().length, { timeout: 30_000 }).toBe(count))
  const before = standIns.calls("bsub").length
  const program = Effect.andThen(
    Effect.raceFirst(
      Task.call((n: number) => n, 1),
      queued(1),
    ),
    queued(0),
  )
  await Tutti.runPromise(program, options)
  expect(standIns.calls("bsub").slice(before)).toEqual([expect.stringContaining("-n 4")])
})
