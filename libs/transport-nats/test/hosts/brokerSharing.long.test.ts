/** Separate programs on one server. */
import { Effect, Logger } from "effect"
import { Actor, Cluster, Tutti } from "tutti"
import { expect } from "vitest"
import { ask, type Rig, startProgram, test, worker } from "../../../host/test/hosts/clusters.ts"
import { openCluster } from "../../../runtime/test/harness.ts"
import { expectWarnings } from "../../../runtime/test/warnings.ts"
import { Account } from "../../../store/test/durable/stateActors.js"

const RIVAL = /The cluster "default" on nats:\S+ has another controller/

const openLogged = async (rig: Rig, options: object) => {
  const cluster = await openCluster(options)
  rig.defer(cluster.close)
  return cluster
}

/** The number of workers that a new client sees, and its warnings. */
const visit = async (url: string, cluster?: string) => {
  const warnings: Array<string> = []
  const logger = Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))])
  const workers = Cluster.workers.pipe(Effect.provide(Tutti.connect({ url, cluster })), Effect.provide(logger))
  return { workers: (await Effect.runPromise(workers)).length, warnings }
}

test("two programs with one cluster name both work, and nobody picks between them in silence", async ({ rig }) => {
  expectWarnings(RIVAL)
  const { url } = await rig.server()
  const first = await openLogged(rig, { transport: { kind: "nats", url }, workers: 0 })
  expect(await visit(url)).toEqual({ workers: 0, warnings: [] })

  const second = startProgram(rig, { transport: { kind: "nats", url }, workers: 2 })
  await second.says(new RegExp(`${RIVAL.source} \\(.*, process ${process.pid}\\).*TUTTI_CLUSTER`))
  await first.run(first.logged(new RegExp(`${RIVAL.source} \\(.*, process ${second.process.pid}\\)`)))
  ask(second, "echo", "still working")
  await second.says(/echo gave "still working"/)

  const choice = (role: string) =>
    new RegExp(`has 2 controllers. This ${role} joined one \\(.*, process ${process.pid}\\).*${second.process.pid}\\)`)
  for (const seen of await Promise.all([visit(url), visit(url), visit(url)]))
    expect(seen).toEqual({ workers: 0, warnings: [expect.stringMatching(choice("client"))] })
  await worker(rig, url).says(choice("host"))
  await first.run(Cluster.awaitWorkers(1))
  await first.close()
})

test("programs with names of their own hear nothing of each other", async ({ rig }) => {
  const { url } = await rig.server()
  const named = (cluster: string, workers: number) =>
    openLogged(rig, { transport: { kind: "nats", url, cluster }, workers })
  const [ours, theirs] = [await named("ours", 0), await named("theirs", 1)]
  expect(await visit(url, "theirs")).toEqual({ workers: 1, warnings: [] })
  expect([ours.entries, theirs.entries]).toEqual([[], []])
})

test("two that share a name and so a bucket are warned of it, and lose no acknowledged write", async ({ rig }) => {
  expectWarnings(RIVAL, /crashed.*was taken over by another/)
  const { url } = await rig.server(`jetstream { store_dir: "${rig.directory}" }`)
  const options = { transport: { kind: "nats", url }, workers: 1, store: "jetstream" }
  const [first, second] = [await openLogged(rig, options), await openLogged(rig, options)]
  for (const cluster of [first, second])
    await cluster.run(
      cluster.logged(/takes the other's durable actors over: a write then fails, and a read may be out/),
    )

  const ann = Actor.entity(Account, "ann").ask
  expect([await first.run(ann.deposit(1)), await second.run(ann.deposit(10))]).toEqual([1, 11])
  await expect(first.run(ann.deposit(100))).rejects.toThrow(/taken over by another/)
  expect(await first.run(ann.deposit(1000))).toBe(1011)
})
