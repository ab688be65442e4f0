import { execFile } from "node:child_process"
import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { afterAll, expect, test } from "vitest"
import { expectWarnings, WORKER_LOST } from "../../libs/runtime/test/warnings.ts"

const root = join(import.meta.dirname, "../..")
mkdirSync(join(root, ".cache"), { recursive: true })
const folder = mkdtempSync(join(root, ".cache/generated-"))
afterAll(() => rmSync(folder, { recursive: true }))

const tsx = (...args) => promisify(execFile)(process.execPath, ["--import", "tsx", ...args], { cwd: folder })

test.each(["manager", "transport"])(
  "a generated %s passes its generated test, and is never overwritten",
  async (kind) => {
    if (kind === "manager") expectWarnings(WORKER_LOST)
    const generate = () => tsx(join(root, "tools/generate/run.ts"), kind, `my-${kind}`, folder)
    await generate()
    expect((await tsx("--test-reporter=tap", `my-${kind}.test.ts`)).stdout).toMatch(/# pass [1-9]\d*\n# fail 0/)
    await expect(generate()).rejects.toThrow("exists already")
  },
)
