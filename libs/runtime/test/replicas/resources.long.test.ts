import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { allowWarnings } from "../warnings.ts"
import { setUpCopies } from "./copies.ts"

test("a new coordinator does not grant what a call still holds", { timeout: 120_000 }, async () => {
  allowWarnings(/^(Worker|Replica) \d+ /)
  const { start, rig } = await setUpCopies()
  const leader = await start()
  const other = await start({ resources: { licences: 1 } })
  const gate = join(rig.directory, "gate")
  await other.ask("hold", ["first", gate])
  await other.says(/first begins/)
  await other.ask("hold", ["second", gate])

  await leader.kill()
  await expect.poll(() => other.ask("workers"), { timeout: 30_000 }).toHaveLength(1)
  expect(await other.ask("resources")).toContainEqual(expect.objectContaining({ name: "licences", used: 1 }))
  writeFileSync(gate, "")
  await other.says(/second ends/)
  expect(other.output).toMatch(/first ends.*second begins/s)
})
