/** Clients that ride out restarts of a program, on a real NATS server. */
import { existsSync } from "node:fs"
import { join } from "node:path"
import { Deferred, Effect, Fiber, Stream } from "effect"
import { Actor, Channel, Cluster, Future, Job, RemoteRef, Task, Topic, Tutti, WorkerPool } from "tutti"
import { expect } from "vitest"
import { eventually, PROGRAM, type Rig, test } from "../../../host/test/hosts/clusters.ts"
import { allowWarnings } from "../warnings.ts"
import { echo, Log, late } from "./service.js"

const news = Topic.make<string>("news")

const until = (client: Tutti.OpenCluster, wanted: Cluster.Connection["status"]) =>
  new Promise((resolve) => client.watchConnection(({ status }) => status === wanted && resolve(status)))

/** A service that can be started again and again, on one server and one store, and a client of it. */
const deploy = async (rig: Rig, connect: Tutti.ConnectOptions = {}, transport: object = {}) => {
  const server = await rig.server()
  const { url } = server
  const store = { kind: "file", dir: join(rig.directory, "store") }
  const options = JSON.stringify({ transport: { kind: "nats", url, ...transport }, workers: 1, store })
  const start = async () => {
    const program = rig.run([...PROGRAM.slice(0, -1), join(import.meta.dirname, "program.js"), options])
    await program.says(/ready/)
    return program
  }
  let program = await start()
  const client = await Tutti.attach({ url, reconnect: true, ...connect })
  rig.defer(() => client.close())
  return {
    client,
    server,
    start: async () => void (program = await start()),
    stop: async (signal: NodeJS.Signals = "SIGTERM") => {
      program.process.kill(signal)
      await program.exited
    },
  }
}

/** Work that is under way, on a cluster that is then ended by the signal. */
const interruptWork = async (rig: Rig, signal: NodeJS.Signals) => {
  allowWarnings(/./)
  const { client, start, stop } = await deploy(rig, {}, { silence: 4000 })
  const files = ["durable", "plain", "retried", "once", "job"].map((name) => join(rig.directory, name))
  const job = await client.run(Job.enqueue(late, files[4]))
  const outcomes = Promise.allSettled([
    client.entity(Log, "durable", {}).ask.addLate(files[0]),
    client.entity(Log, "plain").ask.addLate(files[1]),
    client.call(late, files[2], { retries: 1 }),
    client.call(late, files[3]),
    client.run(Job.result(job)),
  ])
  await eventually(() => expect(files.every(existsSync)).toBe(true))
  await stop(signal)
  await start()
  const [durable, plain, retried, once, result] = await outcomes
  expect([durable.status, retried, result]).toMatchObject(["fulfilled", { value: "done" }, { value: "done" }])
  expect([plain.status, once]).toMatchObject(["rejected", { reason: { _tag: "WorkerLost" } }])
  expect(await client.entity(Log, "durable").ask.all()).toEqual(["late"])
  expect(await client.entity(Log, "plain").ask.all()).toEqual([])
}

for (const signal of ["SIGTERM", "SIGKILL"] as const)
  test(`after ${signal}, what is safe to repeat finishes, and what may have begun fails`, ({ rig }) =>
    interruptWork(rig, signal))

test("what is sent while the cluster is away waits, as it was and in order", async ({ rig }) => {
  const { client, start, stop } = await deploy(rig)
  const statuses = client.run(Stream.runCollect(Stream.take(Cluster.connectionChanges, 3)))
  const [log, durable] = [client.entity(Log, "a"), client.entity(Log, "b", {})]
  await durable.ask.add("before")
  const gaps = Deferred.makeUnsafe<void>()
  const subscription = await client.run(Topic.subscribe(news, { onGap: () => Deferred.succeed(gaps, undefined) }))
  await client.run(Topic.publish(news, "before"))
  await client.run(Cluster.workers)
  const events = client.run(Stream.runCollect(Stream.take(Cluster.events, 2)))
  await stop()
  expect(client.connection()).toMatchObject({ status: "reconnecting" })

  const value = [0]
  const sent = [1, 2, 3].flatMap((n) => {
    value[0] = n
    return [client.call(echo, value), log.tell.add(value), durable.ask.add(-n)]
  })
  const cancelled = new AbortController()
  const withdrawn = client
    .run(Actor.entity(Log, "a").ask.add("never"), { signal: cancelled.signal })
    .catch(() => "withdrawn")
  cancelled.abort()
  const mapped = client.map([1, 2], echo)
  await start()
  expect((await Promise.all(sent)).filter((_, at) => at % 3 === 0)).toEqual([[1], [2], [3]])
  expect(await log.ask.all()).toEqual([[1], [2], [3]])
  expect(await durable.ask.all()).toEqual(["before", -1, -2, -3])
  expect([await mapped, await withdrawn]).toEqual([[1, 2], "withdrawn"])

  await client.run(Deferred.await(gaps))
  await client.run(Topic.publish(news, "after"))
  expect([await subscription.take(), await subscription.take()]).toEqual(["before", "after"])
  expect((await statuses).map(({ status }) => status)).toEqual(["connected", "reconnecting", "connected"])
  expect((await events).map(({ _tag }) => _tag)).toEqual(["WorkerLeft", "WorkerJoined"])
})

test("what belonged to the last cluster fails, and never reaches its namesake in the next", async ({ rig }) => {
  const { client, start, stop } = await deploy(rig)
  const make = (value: string) =>
    Effect.all({
      ref: RemoteRef.make(value, { on: 2 }),
      channel: Effect.tap(Channel.makeOn<string>(2, { capacity: 1 }), Channel.put(value)),
      future: Task.spawn(echo, value),
      actor: Actor.spawn(Log, undefined, { name: "spawned" }),
      pool: WorkerPool.make(),
    })
  const old = await client.run(make("old"))
  const copy = await client.call(echo, old.ref)
  allowWarnings(/./)
  await stop()
  await start()
  const fresh = await client.run(make("new"))
  const uses: Array<Effect.Effect<unknown, { _tag: string }, Cluster.Cluster>> = [
    RemoteRef.get(old.ref),
    RemoteRef.release(copy),
    Channel.take(old.channel),
    Future.get(old.future),
    Future.all([old.future]),
    old.actor.ask.all(),
    Actor.stop(old.actor),
    Task.call(echo, 1, { on: old.pool }),
    ...[old.ref, old.channel, old.future, old.actor].map((handle) => Task.call(echo, handle)),
  ]
  for (const use of uses) expect((await client.run(Effect.flip(use)))._tag).toMatch(/^(RefReleased|WorkerLost)$/)
  expect([await fresh.ref.get(), await fresh.channel.take(), await fresh.future.get()]).toEqual(["new", "new", "new"])
})

test("past `downtime` operations fail with ClusterUnreachable, until the cluster is back", async ({ rig }) => {
  const { client, start, stop } = await deploy(rig, { downtime: 300 })
  const subscription = await client.run(Topic.subscribe(news))
  await stop()
  const uses = () => [
    client.call(echo, 1),
    client.entity(Log, "a").ask.all(),
    client.entity(Log, "a", {}).ask.all(),
    client.map([1], echo),
    client.run(Topic.publish(news, "lost")),
    subscription.take(),
  ]
  for (const _ of ["waited", "at once"])
    for (const outcome of await Promise.allSettled(uses()))
      expect(outcome).toMatchObject({ reason: { _tag: "ClusterUnreachable", message: expect.stringMatching(/0.3 s/) } })
  expect(client.connection().status).toBe("unreachable")
  await start()
  await until(client, "connected")
  expect(await client.call(echo, 1)).toBe(1)
  await client.close()
  expect(client.connection().status).toBe("closed")
})

test("a client holds back what it would send while the server is down, and keeps its place", async ({ rig }) => {
  allowWarnings(/./)
  const { client, server } = await deploy(rig)
  const ref = await client.run(RemoteRef.make("kept", { on: 2 }))
  await server.child.kill()
  await until(client, "reconnecting")
  const sent = Promise.all([client.call(echo, 1), client.entity(Log, "a").ask.all()])
  await rig.server("", server.port)
  expect([await sent, await ref.get()]).toEqual([[1, []], "kept"])
})

test("a client can leave while the cluster is away, and one without `reconnect` sees it close", async ({ rig }) => {
  const { client, server, stop } = await deploy(rig)
  const plain = await Tutti.attach({ url: server.url })
  rig.defer(() => plain.close())
  const changes = await plain.run(Effect.forkDetach(Stream.runCollect(Cluster.connectionChanges)))
  await stop()
  expect((await Effect.runPromise(Fiber.join(changes))).at(-1)).toMatchObject({ status: "closed" })
  const waiting = expect(client.call(echo, 1)).rejects.toThrow(/closed/)
  await client.close()
  await waiting
  await expect(Tutti.attach({ url: server.url, downtime: "soon" as never })).rejects.toThrow(/downtime must be a dur/)
})
