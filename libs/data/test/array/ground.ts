/** What the tests of arrays stand on: one cluster in this process, and directories that are removed afterwards. */
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { afterAll, test } from "vitest"
import { openCluster } from "../../../runtime/test/harness.ts"

const root = mkdtempSync(join(tmpdir(), "tutti-arrays-"))
let cluster

afterAll(async () => {
  await (await cluster)?.close()
  rmSync(root, { recursive: true })
})

export const newDirectory = () => mkdtempSync(join(root, "case-"))

/** Runs a generator on workers 2, 3 and 4. */
export const run = async (body) => {
  cluster ??= openCluster({ transport: "in-process", workers: 3 })
  await (await cluster).run(Effect.gen(body))
}

export const inProcess = (name, body) => test(name, () => run(body))

export const upTo = (length, type = Float64Array) => type.from({ length }, (_, i) => i)
