import { writeFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { Effect } from "effect"
import { Channel, Cluster, Task } from "tutti"
import { expect } from "vitest"
import { visiting, whoAmI } from "../../../core/test/modules/resources.js"
import { allowWarnings, WORKER_LOST } from "../../../runtime/test/warnings.ts"
import { eventually, open, test, WORKER } from "./clusters.ts"

test("hosts find their GPUs within what they were given, and those of one machine share them", async ({ rig }) => {
  const standIn = '#!/bin/sh\necho "0, GPU-a"\necho "1, GPU-b"\necho "2, GPU-c"\n'
  writeFileSync(join(rig.directory, "nvidia-smi"), standIn, { mode: 0o755 })
  const PATH = rig.directory + delimiter + process.env.PATH
  const groups = [
    { workers: 1, labels: ["all"], env: { PATH } },
    { workers: 1, labels: ["one"], env: { PATH, CUDA_VISIBLE_DEVICES: "GPU-b" } },
  ]
  const cluster = await open(rig, { transport: "processes", workers: 0, groups })
  const program = Effect.gen(function* () {
    const [begun, gate] = [yield* Channel.make({ capacity: 2 }), yield* Channel.make({ capacity: 2 })]
    const visit = (label: string, gpus: number) =>
      Effect.andThen(
        Effect.forkChild(Task.call(visiting, { begun, gate }, { on: { label }, resources: { gpus } })),
        Channel.take(begun),
      )
    expect((yield* visit("one", 1)).gpus).toEqual(["GPU-b"])
    expect((yield* visit("all", 2)).gpus).toEqual(["0", "2"])
    const { message } = yield* Effect.flip(Task.call(whoAmI, undefined, { resources: { gpus: 4 } }))
    expect(message).toMatch(/worker \d: {.* gpus: 3 }/)
    expect(yield* Cluster.resources).toContainEqual(expect.objectContaining({ name: "cpus", workers: [2, 3] }))
  })
  allowWarnings(/"visiting" failed after its caller had stopped/)
  await cluster.run(Effect.scoped(program))
})

test("`tutti worker` declares resources, and reserves its label", async ({ rig }) => {
  allowWarnings(WORKER_LOST)
  const { url } = await rig.server()
  const cluster = await open(rig, { transport: { kind: "nats", url }, workers: 1 })
  const lend = (...flags: ReadonlyArray<string>) => rig.run([...WORKER, "--url", url, "--threads", "1", ...flags])
  lend("--label", "lent", "--reserved", "--resource", "licences=2", "--resource", "memory=8GB")
  await eventually(async () => expect(await cluster.workers()).toHaveLength(2))
  expect(await cluster.call(whoAmI, undefined, { on: { label: "lent" }, resources: { licences: 2 } })).toBe(3)
  expect(await cluster.run(Cluster.resources)).toContainEqual({ name: "memory", workers: [3], total: 8e9, used: 0 })
  expect(await cluster.run(Cluster.available)).toEqual([2])
  for (const [flag, complaint] of [
    ["gpus", /a name and an amount/],
    ["gpus=many", /resources.gpus must be a whole number/],
  ] as const) {
    const refused = lend("--resource", flag)
    expect(await refused.exited).toBe(1)
    expect(refused.output).toMatch(complaint)
  }
})
