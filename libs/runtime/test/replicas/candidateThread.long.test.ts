import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { CandidateThread } from "../../src/replicas/CandidateThread.ts"
import { writeProgram } from "../programs.ts"

/** The first thread ends once the copy has started, the second cannot reach the store, and the third stays. */
const CANDIDATE = `
import { appendFileSync, statSync } from "node:fs"
import { parentPort } from "node:worker_threads"

const starts = new URL("starts", import.meta.url)
appendFileSync(starts, ".")
const messages = [
  { kind: "ready", run: "run" },
  { kind: "refused", message: "The store is down.", isInvalid: false },
  { kind: "warning", message: "It stands again." },
]
const message = messages[statSync(starts).size - 1]
parentPort.postMessage(message)
if (message.kind !== "warning") process.exit(1)
parentPort.once("message", () => process.exit())
`

test("a running copy whose candidate ends says why, and starts others until one stands", async () => {
  const { directory } = writeProgram("", { "candidate.mjs": CANDIDATE })
  const warnings: Array<string> = []
  await new Promise<void>((resolve) => {
    const warn = (message: string) => warnings.push(message) === 3 && resolve()
    const candidate = new CandidateThread(join(directory, "candidate.mjs"), {} as never, warn)
    onTestFinished(() => candidate.stop())
  })
  expect(warnings).toEqual([
    expect.stringMatching(/goes on trying.*exited with code 1/),
    expect.stringMatching(/goes on trying.*The store is down/),
    "It stands again.",
  ])
})
