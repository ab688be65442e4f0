import { expect, test } from "vitest"
import { Demo, folderWith, root } from "./demo.ts"

test("the bank keeps every acknowledged deposit, through kills and from one run to the next", async () => {
  const inFolder = [
    "sh",
    "-c",
    'cd "$0" && exec "$@"',
    folderWith({}),
    process.execPath,
    `${root}/apps/demo/dist/main.js`,
  ]
  let balance = 0
  for (const transport of ["processes", "threads"]) {
    const { code, stdout, stderr } = await new Demo(
      ["bank", "--kills", "1", "--json"],
      { TUTTI_TRANSPORT: transport },
      inFolder,
    ).ended()
    expect(code, stderr).toBe(0)
    const { opening, deposited, closing, kills } = JSON.parse(stdout)
    expect(deposited).toBeGreaterThan(0)
    expect({ opening, closing, kills }).toEqual({ opening: balance, closing: balance + deposited, kills: 1 })
    balance = closing
  }
})
