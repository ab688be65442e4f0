import { execFileSync } from "node:child_process"
import { mkdtempSync, readdirSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout } from "node:timers/promises"
import * as Effect from "effect/Effect"
import { Cluster, Tutti } from "tutti"
import { chosen, report, stopwatch } from "./protocol.ts"

const WORKERS = 8
const directory = mkdtempSync(join(tmpdir(), "tutti-bench-"))

const ready = (): Promise<number> => {
  const elapsed = stopwatch()
  const options = { workers: WORKERS, manager: { kind: "slurm", logDir: directory } }
  return Tutti.runPromise(Effect.map(Cluster.awaitWorkers(WORKERS), elapsed), options)
}

/** Each job leaves a file, since `sbatch --wait` looks only every few seconds and would flatter Tutti. */
const bare = async (): Promise<number> => {
  const elapsed = stopwatch()
  const input = `#!/bin/sh\n"${process.execPath}" -e "" && touch "done-$SLURM_ARRAY_TASK_ID"\n`
  execFileSync("sbatch", [`--array=1-${WORKERS}`, "--output=/dev/null"], { input, cwd: directory })
  while (readdirSync(directory).length < WORKERS) await setTimeout(10)
  return elapsed()
}

const overhead = async (): Promise<number> => {
  const floor = await bare()
  return (await ready()) - floor
}

report(await chosen({ ready, bare, overhead })())
rmSync(directory, { recursive: true })
