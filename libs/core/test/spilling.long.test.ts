import { mkdtempSync, readdirSync, readlinkSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { Cluster, Future, Task } from "tutti"
import { afterAll, expect } from "vitest"
import { eventually, onIsolatedTransports } from "../../runtime/test/harness.ts"
import { allowWarnings } from "../../runtime/test/warnings.ts"
import * as work from "./modules/graphs.js"

const spillDir = mkdtempSync(join(tmpdir(), "tutti-spilling-"))
afterAll(() => rmSync(spillDir, { recursive: true }))

const orNone = (read) => {
  try {
    return read()
  } catch {
    return []
  }
}

const openFilesOf = (pid) =>
  orNone(() => readdirSync(`/proc/${pid}/fd`))
    .flatMap((fd) => orNone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)))
    .filter((file) => file.startsWith(spillDir))

onIsolatedTransports(
  "a worker that is killed leaves no spilled file, and its results are computed again",
  function* () {
    allowWarnings(/orker 2/)
    const chain = yield* work.chainOf(8, { recompute: true, on: 2 })
    yield* Future.wait(chain.at(-1))
    const { pid } = (yield* Cluster.workers).find(({ id }) => id === 2)
    expect([openFilesOf(pid).length, readdirSync(spillDir)]).toEqual([1, []])
    if (pid === process.pid) yield* Effect.flip(Task.call(() => process.exit(1), null, { on: 2 }))
    else process.kill(pid, "SIGKILL")
    yield* eventually(Future.location(chain[0]), (nodes) => nodes.length === 0)
    yield* eventually(
      Effect.sync(() => openFilesOf(pid)),
      (files) => files.length === 0,
    )
    expect(yield* Effect.forEach(chain.toReversed(), (it) => Task.call(work.last, it))).toEqual([
      7, 6, 5, 4, 3, 2, 1, 0,
    ])
    expect(readdirSync(spillDir)).toEqual([])
  },
  { memoryLimit: "1 MB", spillDir, threads: 1 },
)
