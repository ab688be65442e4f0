import { Effect, Fiber, ManagedRuntime, Scope, Stream } from "effect"
import { Actor, Channel, Cluster, Task, Topic, Tutti } from "tutti"
import { expect } from "vitest"
import { type Rig, test } from "../../../host/test/hosts/clusters.ts"
import { openCluster } from "../../../runtime/test/harness.ts"
import { Account } from "../../../store/test/durable/stateActors.js"

const news = Topic.make("news")

const serve = async (rig: Rig) => {
  const server = await openCluster({ transport: "nats", workers: 1, store: "memory" })
  rig.defer(server.close)
  return { server, address: await server.run(Tutti.address) }
}

const asClient = (options, program) => Effect.runPromise(Effect.provide(Effect.scoped(program), Tutti.connect(options)))

test("a client uses named actors, entities and topics, and its coming and going disturbs nothing", async ({ rig }) => {
  const { server, address } = await serve(rig)
  const visit = Effect.gen(function* () {
    const subscription = yield* Topic.subscribe(news, { capacity: 0, overflow: "drop-newest" })
    expect(yield* (yield* Actor.named(Account, "till")).ask.deposit(2)).toBe(3)
    expect(yield* Task.call((_: unknown) => "ran", undefined)).toBe("ran")
    expect((yield* Cluster.workers).map(({ id }) => id)).toEqual([2])
    // None of these is waited for, and all must arrive although the client leaves at once.
    for (let n = 0; n < 200; n++) yield* Actor.entity(Account, "ann").tell.deposit(1)
    for (let n = 0; n < 200; n++) yield* Topic.publish(news, n)
    expect(yield* Topic.dropped(subscription)).toBe(200)
  })
  await server.run(
    Effect.gen(function* () {
      yield* (yield* Actor.spawn(Account, undefined, { name: "till" })).ask.deposit(1)
      const subscription = yield* Topic.subscribe(news)
      yield* Effect.promise(() => asClient(address, visit))
      expect(yield* Channel.takeUpTo(subscription, 999)).toEqual([...Array(200).keys()])
      expect(yield* Actor.entity(Account, "ann").ask.balance()).toBe(200)
      yield* Topic.publish(news, "after")
    }),
  )
  expect(server.entries).toEqual([])
})

test("a client that is turned away, or whose cluster ends, is told why", async ({ rig }) => {
  const { server, address } = await serve(rig)
  await expect(asClient({ ...address, token: "wrong" }, Effect.void)).rejects.toThrow(/refused the secret/)
  await expect(asClient({ url: "http://127.0.0.1" }, Effect.void)).rejects.toThrow(/not the URL of a NATS server/)
  await expect(asClient({ uri: address.url }, Effect.void)).rejects.toThrow(/Did you mean "url"/)
  await expect(Tutti.runPromise(Tutti.address, { transport: "in-process" })).rejects.toThrow(/transport "nats"/)

  const client = ManagedRuntime.make(Tutti.connect(address))
  rig.defer(() => client.dispose())
  const subscription = await client.runPromise(Effect.provideService(Topic.subscribe(news), Scope.Scope, client.scope))
  const waiting = client.runFork(Effect.flip(Channel.take(subscription)))
  const workers = client.runFork(Effect.flip(Cluster.awaitWorkers(2)))
  const events = client.runFork(Stream.runDrain(Cluster.events))
  await server.close()
  expect(await Effect.runPromise(Fiber.join(waiting))).toMatchObject({
    message: expect.stringContaining("out of reach"),
  })
  expect((await Effect.runPromise(Fiber.join(workers))).message).toMatch(/out of reach/)
  await Effect.runPromise(Fiber.join(events))
  await expect(client.runPromise(Cluster.available)).rejects.toThrow(/out of reach/)
  await expect(client.runPromise(Topic.publish(news, 1))).rejects.toThrow(/out of reach/)
  await expect(client.runPromise(Actor.entity(Account, "ann").ask.balance())).rejects.toThrow(/out of reach/)
  await expect(client.runPromise(Task.call(() => 1, undefined))).rejects.toThrow(/out of reach|closed/)
})
