/** Whole programs, each in a directory and a process of its own, which end with the test. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { onTestFinished } from "vitest"
import { Child } from "../../transport-nats/test/processes.ts"

/** Inside the package, where "tutti" resolves to it. */
const CACHE = join(import.meta.dirname, "../../../.cache")

const IMPORTS = `import * as fs from "node:fs"
import * as Effect from "effect/Effect"
import { Actor, Cluster, Parallel, Task, Tutti } from "tutti"
`

interface Start {
  readonly transport?: string
  readonly flags?: ReadonlyArray<string>
  readonly args?: ReadonlyArray<string>
  readonly env?: Readonly<Record<string, string>>
}

/** Writes a program, with other files beside it. It has one worker unless it says otherwise. */
export const writeProgram = (source: string, files: Readonly<Record<string, string>> = {}) => {
  mkdirSync(CACHE, { recursive: true })
  const directory = mkdtempSync(join(CACHE, "a program "))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  for (const [name, text] of Object.entries({ ...files, "program.js": IMPORTS + source })) {
    mkdirSync(dirname(join(directory, name)), { recursive: true })
    writeFileSync(join(directory, name), text)
  }
  const start = ({ transport = "threads", flags = [], args = [], env }: Start = {}): Child => {
    const child = new Child([process.execPath, ...flags, "program.js", ...args], {
      cwd: directory,
      env: { TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "1", TUTTI_ADVERTISE: "127.0.0.1", ...env },
    })
    onTestFinished(() => child.kill())
    return child
  }
  const run = async (how?: Start) => {
    const child = start(how)
    return { code: await child.exited, output: child.output }
  }
  return { directory, start, run }
}
