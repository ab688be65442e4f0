/** Puts stand-ins for LSF, PBS and Scyld first on the PATH, so that no test reaches a scheduler of the machine's. */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, vi } from "vitest"

const COMMANDS = { lsf: ["bsub", "bjobs", "bkill"], pbs: ["qsub", "qstat", "qdel"], scyld: ["beomap", "bpsh"] }

/** Text that every layer of quoting must leave as it is. */
export const AWKWARD = "a,b 'c' \"d\" $(e) `f`"

export const useStandIns = () => {
  const dir = mkdtempSync(join(tmpdir(), "tutti-stand-ins-"))
  mkdirSync(join(dir, "bin"))
  writeFileSync(join(dir, "calls"), "")
  for (const [scheduler, commands] of Object.entries(COMMANDS))
    for (const command of commands)
      symlinkSync(join(import.meta.dirname, "stand-ins", `${scheduler}.sh`), join(dir, "bin", command))
  vi.stubEnv("PATH", `${join(dir, "bin")}:${process.env.PATH}`)
  vi.stubEnv("STAND_IN_DIR", dir)
  vi.stubEnv("TUTTI_ADVERTISE", "127.0.0.1")
  afterAll(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }))
  const read = (...path: Array<string>) => readFileSync(join(dir, ...path), "utf8")
  return {
    dir,
    read,
    /** The commands that were run and name this job, or all of them. */
    calls: (naming = "") =>
      read("calls")
        .split("\n")
        .filter((line) => line !== "" && line.includes(naming)),
    /** The elements that are queued, held or running, of that job or of all. */
    unfinished: (job = "") =>
      readdirSync(dir, { recursive: true, encoding: "utf8" }).filter(
        (file) => file.startsWith(job) && file.endsWith(".state") && /^[a-z]/.test(read(file)),
      ),
  }
}
