import { execFileSync } from "node:child_process"
import { expect, test } from "vitest"
import { ANY_BUT_OPTIONS, allowWarnings } from "../../libs/runtime/test/warnings.ts"
import { Rig } from "../../libs/transport-nats/test/processes.ts"
import { installNetworkTools } from "../chaos/network.ts"
import { playReplicas } from "../chaos/replicas/round.ts"
import { playRound } from "../chaos/round.ts"

allowWarnings(ANY_BUT_OPTIONS)

const namespaces = () => execFileSync("ip", ["netns", "list"], { encoding: "utf8" }).match(/tutti-chaos-\S+/g) ?? []

test("a wave of every fault gives no wrong result, and leaves nothing behind", { timeout: 400_000 }, async () => {
  installNetworkTools()
  const before = namespaces()
  const rig = new Rig()
  const round = playRound(rig, { seed: 1, seconds: 10, silenceMillis: 10_000, log: console.log })
  const { problems, faults, workersLost, tally } = await round.finally(() => rig.close())
  expect(problems).toEqual([])
  expect(Object.keys(faults)).toHaveLength(10)
  expect(workersLost).toBeGreaterThan(0)
  expect(Object.keys(tally)).toHaveLength(8)
  for (const { right } of Object.values(tally)) expect(right).toBeGreaterThanOrEqual(2)
  expect(namespaces().filter((name) => !before.includes(name))).toEqual([])
})

test("replicas lose nothing to the death and the freeze of their leader, or to a deploy", {
  timeout: 600_000,
}, async () => {
  installNetworkTools()
  const before = namespaces()
  const rig = new Rig()
  const wanted = ["kill the leader", "freeze the leader", "deploy"]
  const round = playReplicas(rig, { seed: 1, seconds: 20, silenceMillis: 10_000, faults: wanted, log: console.log })
  const { problems, faults, epochs, tally } = await round.finally(() => rig.close())
  expect(problems).toEqual([])
  expect(Object.keys(faults).sort()).toEqual(wanted.toSorted())
  expect(epochs).toBeGreaterThanOrEqual(3)
  expect(Object.keys(tally)).toHaveLength(4)
  for (const { right } of Object.values(tally)) expect(right).toBeGreaterThanOrEqual(2)
  expect(namespaces().filter((name) => !before.includes(name))).toEqual([])
})
