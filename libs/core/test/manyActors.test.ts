/** The short cuts that make actors cheap change nothing that a program can see, except that it waits less. */
import { Effect, Exit, Fiber, Scope } from "effect"
import { Actor, ActorStopped, Channel, Cluster, Future, RefReleased, Task } from "tutti"
import { expect } from "vitest"
import { eventually, failure, onEveryTransport, onIsolatedTransports } from "../../runtime/test/harness.ts"
import * as work from "./modules/manyActors.js"
import { compute } from "./modules/neighbours.js"

/** That worker computes until the result is run. */
const occupy = (on) =>
  Effect.gen(function* () {
    const began = yield* Future.make()
    const computing = yield* Task.spawn(compute, began, { on })
    yield* Future.get(began)
    return Future.interrupt(computing)
  })

onEveryTransport("a message and a reply within one worker are copies", function* () {
  const store = yield* Actor.spawn(work.Store, undefined, { on: 2 })
  expect(yield* Task.call(work.meddle, store, { on: 2 })).toBe(5000)
  expect(yield* store.ask.all()).toEqual([{ list: [1], samples: new Float64Array(5000) }])
})

onEveryTransport("messages within one worker keep their order, also past a full mailbox", function* () {
  const store = yield* Actor.spawn(work.Store, undefined, { on: 2, mailbox: 64 })
  yield* Task.call(work.flood, { store, count: 3000 }, { on: 2 })
  expect(yield* store.ask.all()).toEqual(Array.from({ length: 3000 }, (_, n) => n))
})

onEveryTransport("an endless chain of messages leaves timers, other actors and calls their turn", function* () {
  const ticked = yield* Future.make()
  const spinner = yield* Actor.spawn(work.Spinner, ticked, { on: 2 })
  yield* spinner.tell.spin()
  yield* Future.get(ticked)
  const store = yield* Actor.spawn(work.Store, undefined, { on: 2 })
  expect(yield* Task.call(work.addTo, { store, item: 1 }, { on: 2 })).toEqual([1])
  yield* spinner.ask.rest()
})

onIsolatedTransports("a scope does not wait for idle plain actors that nobody else knows", function* () {
  const scope = yield* Effect.scope
  const [stores, release] = yield* Effect.scoped(
    Effect.gen(function* () {
      const stores = yield* Effect.replicateEffect(Actor.spawn(work.Store, undefined, { on: 2 }), 50)
      yield* Effect.forEach(stores, (store) => store.ask.add(1))
      return [stores, yield* Scope.provide(occupy(2), scope)]
    }),
  )
  yield* release
  yield* failure(RefReleased, stores[0].ask.all())
  expect(yield* Actor.monitor(stores[1])).toMatchObject({ reason: "stopped" })
  yield* eventually(Cluster.stats, (stats) => !JSON.stringify(stats).includes('"store"'))
})

onEveryTransport("a scope waits for a finalizer that an actor gained after its start", function* () {
  const log = yield* Channel.make({ capacity: 10 })
  yield* Effect.scoped(
    Effect.flatMap(Actor.spawn(work.Late, log), (late) => Effect.andThen(late.ask.ping(), late.ask.acquire())),
  )
  expect(yield* Channel.size(log)).toBe(1)
})

onEveryTransport("a scope waits for what a plain actor was told, by its owner or by another", function* () {
  const log = yield* Channel.make({ capacity: 10 })
  for (const tell of [(slow) => slow.tell.note("from the owner"), (slow) => Task.call(work.note, slow)]) {
    yield* Effect.scoped(Effect.flatMap(Actor.spawn(work.Slow, log), tell))
    expect(yield* Channel.size(log)).toBe(1)
    yield* Channel.take(log)
  }
})

onIsolatedTransports("a stopped actor is known as such while its last worker computes", function* () {
  const store = yield* Actor.spawn(work.Store, undefined, { on: 2 })
  yield* Task.call(work.keep, store, { on: 3 })
  yield* Actor.stop(store)
  const release = yield* occupy(2)
  yield* failure(ActorStopped, Task.call(work.addToKept, 1, { on: 3 }))
  yield* release
})

onEveryTransport("actors that wait and then tell their neighbours may all do so at once", function* () {
  const on = { on: 2 }
  const stores = yield* Effect.replicateEffect(Actor.spawn(work.Store, undefined, on), 3)
  const relays = yield* Effect.forEach(stores, (store) => Actor.spawn(work.Relay, store, on))
  const rounds = Array.from({ length: 100 }, (_, n) => n)
  for (const n of rounds) yield* Effect.forEach(relays, (relay) => relay.ask.pass(n), { concurrency: "unbounded" })
  for (const store of stores) expect(yield* store.ask.all()).toEqual(rounds)
})

onEveryTransport("Future.all keeps a value whose future is released while it waits for the rest", function* () {
  for (const late of [2, { object: true }]) {
    const scope = yield* Scope.make()
    const [first, second] = [yield* Scope.provide(Future.make(), scope), yield* Future.make()]
    const all = yield* Effect.forkChild(Future.all([first, second]), { startImmediately: true })
    yield* Future.complete(first, 1)
    yield* Scope.close(scope, Exit.void)
    yield* Future.complete(second, late)
    expect(yield* Fiber.join(all)).toEqual([1, late])
  }
})

onEveryTransport("a reference that was passed before a restart finds the next incarnation", function* ({ logged }) {
  const store = yield* Actor.spawn(work.Store, undefined, { on: 2, restart: { max: 1, within: "1 minute" } })
  yield* Task.everywhere(work.keep, store)
  yield* Effect.flip(store.ask.crash())
  yield* logged(/is being restarted/)
  expect(yield* Task.call(work.addToKept, 2, { on: 2 })).toEqual([2])
  expect(yield* Task.call(work.addToKept, 3, { on: 3 })).toEqual([2, 3])
})
