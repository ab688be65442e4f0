import { expect, test } from "vitest"
import { allowWarnings } from "../warnings.ts"
import { setUpCopies } from "./copies.ts"

allowWarnings(/^(Worker|Replica) \d+ /)

test("results that spilled on a killed leader's worker are computed again", { timeout: 120_000 }, async () => {
  const { start } = await setUpCopies({ memoryLimit: "1 MB" })
  const leader = await start()
  const [own] = await leader.ask<Array<{ id: number }>>("workers")
  const other = await start()
  for (let made = 0; made < 5; made++) expect(await other.ask("addStage", own!.id)).toBeNull()
  expect(await other.ask("spilled", own!.id)).toBeGreaterThan(1_000_000)

  await leader.kill()
  await expect.poll(() => other.ask("workers"), { timeout: 60_000, interval: 100 }).toHaveLength(1)
  expect(await other.ask("stages")).toEqual([1, 2, 3, 4, 5])
})
