import { cpSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { Demo, folderWith, root } from "./demo.ts"

test("the bank loses no cent to kills, from the released demo's books on", async () => {
  const folder = folderWith({})
  cpSync(join(import.meta.dirname, "fixtures/released/state"), join(folder, ".tutti/state"), { recursive: true })
  const inFolder = ["sh", "-c", 'cd "$0" && exec "$@"', folder, process.execPath, `${root}/apps/demo/dist/main.js`]
  let balance = 28
  for (const transport of ["processes", "threads"]) {
    const { code, stdout, stderr } = await new Demo(
      ["bank", "--kills", "1", "--json"],
      { TUTTI_TRANSPORT: transport },
      inFolder,
    ).ended()
    expect(code, stderr).toBe(0)
    const { opening, deposited, closing, kills, transfers, rent } = JSON.parse(stdout)
    expect(Math.min(deposited, transfers, rent)).toBeGreaterThan(0)
    expect({ opening, closing, kills }).toEqual({ opening: balance, closing: balance + deposited, kills: 1 })
    balance = closing
  }
})
