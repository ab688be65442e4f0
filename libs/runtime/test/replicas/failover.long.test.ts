import { expect, test } from "vitest"
import { isRunning } from "../../../transport-nats/test/rig.ts"
import { allowWarnings } from "../warnings.ts"
import { PATIENT, setUpCopies, workersOf } from "./copies.ts"

allowWarnings(/^(Worker|Replica) \d+ /)

test("three copies outlive a killed leader, a drained copy and the death of all", { timeout: 120_000 }, async () => {
  const { start, url } = await setUpCopies({ store: "jetstream" })
  const leader = await start()
  const [own] = await workersOf(leader)
  const [second, third] = await Promise.all([start(), start()])
  expect([await second.ask("deposit"), await third.ask("address")]).toEqual([null, url])
  const before = await workersOf(third)
  expect(before).toHaveLength(3)

  await leader.kill()
  expect(await Promise.all([second.ask("deposit"), third.ask("deposit")])).toEqual([null, null])
  expect(await third.ask("balances")).toEqual([3])
  await expect.poll(() => workersOf(third), PATIENT).toEqual(before.filter(({ id }) => id !== own!.id))
  await expect.poll(() => isRunning(own!.pid), PATIENT).toBe(false)

  const [added] = await third.ask<Array<number>>("add")
  expect(added).toBeGreaterThan(Math.max(...before.map(({ id }) => id)))
  await second.ask("shout", added)
  await third.says(new RegExp(`From worker ${added}: hello from a task`))

  second.process.kill("SIGTERM")
  expect(await third.ask("deposit")).toBeNull()
  expect(await second.exited).toBe(143)
  expect([await third.ask("balances"), (await workersOf(third)).length]).toEqual([[4], 2])

  await third.ask("depositLater")
  await third.kill()
  const heir = await start()
  await expect.poll(() => heir.ask("balances"), PATIENT).toEqual([5])
})

test("a leader that thaws undoes nothing, and comes back with new workers", { timeout: 120_000 }, async () => {
  const { start } = await setUpCopies()
  const leader = await start()
  const [own] = await workersOf(leader)
  const other = await start()
  await leader.ask("deposit")

  leader.process.kill("SIGSTOP")
  await expect.poll(async () => (await workersOf(other)).length, PATIENT).toBe(1)
  expect(await other.ask("deposit")).toBeNull()
  const survivors = await workersOf(other)
  leader.process.kill("SIGCONT")
  await expect.poll(() => isRunning(own!.pid), PATIENT).toBe(false)
  await expect.poll(() => workersOf(other), PATIENT).toEqual([...survivors, expect.anything()])
  expect([await leader.ask("deposit"), await other.ask("balances")]).toEqual([null, [3]])
})

test("entities make their first writes, and take durable messages, with no coordinator", {
  timeout: 120_000,
}, async () => {
  const { start, url } = await setUpCopies()
  const patient = { transport: { kind: "nats", url, silence: "1 hour" } }
  const leader = await start({ ...patient, workers: 0 })
  const other = await start(patient)
  expect(await other.ask("balances")).toEqual([0])

  leader.process.kill("SIGSTOP")
  expect([await other.ask("deposit"), await other.ask("balances")]).toEqual([null, [1]])
  await other.ask("depositLater")
  leader.process.kill("SIGCONT")
  await expect.poll(() => other.ask("balances"), PATIENT).toEqual([2])
})
