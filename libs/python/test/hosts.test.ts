import { join } from "node:path"
import { Cluster, Parallel, Task } from "tutti"
import { expect } from "vitest"
import { useStandIns } from "../../cluster-managers/test/standIns.ts"
import { eventually, gone, open, test, WORKER } from "../../host/test/hosts/clusters.ts"
import { allowWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import { half } from "./declared.ts"
import { appears, COMMAND } from "./rig.ts"

test("`tutti worker` lends Python workers, which end with their host even while they compute", async ({ rig }) => {
  allowWarnings(WORKER_LOST)
  const { url } = await rig.server()
  const cluster = await open(rig, { transport: { kind: "nats", url }, workers: 0 })
  const joiner = rig.run([...WORKER, "--url", url, "--threads", "1", "--", ...COMMAND])
  await eventually(async () => expect(await cluster.workers()).toMatchObject([{ language: "python" }]))
  expect(await cluster.call(half, 4)).toBe(2)
  const [{ pid }] = await cluster.run(Cluster.workers)
  const failure = cluster.failure(Task.declare("spin"), { folder: rig.directory })
  await cluster.run(appears(join(rig.directory, "started")))
  await joiner.kill()
  expect(await failure).toMatchObject({ _tag: "WorkerLost" })
  await gone(pid)
})

const standIns = useStandIns()

test("a scheduler's job runs Python workers", async ({ rig }) => {
  const manager = { kind: "lsf", pollInterval: 100, logDir: standIns.dir }
  const cluster = await open(rig, { manager, workers: 0, groups: [{ workers: 1, command: COMMAND }] })
  expect(await cluster.run(Parallel.map([2, 4], half))).toEqual([1, 2])
})
