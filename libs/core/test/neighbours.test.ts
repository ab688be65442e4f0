/** A result waits for what its own body has sent, and for nothing else. */
import { Effect } from "effect"
import { Actor, Channel, Future, Parallel, Task } from "tutti"
import { expect } from "vitest"
import { eventually, onEveryTransport, onIsolatedTransports } from "../../runtime/test/harness.ts"
import * as work from "./modules/neighbours.js"

/** Worker 2 computes until the result is run. */
const occupyWorker2 = Effect.gen(function* () {
  const began = yield* Future.make()
  const computing = yield* Task.spawn(work.compute, began, { on: 2 })
  yield* Future.get(began)
  return Future.interrupt(computing)
})

const resultsOfWorker3 = Effect.gen(function* () {
  const echo = yield* Actor.spawn(work.Echo, undefined, { on: 3 })
  return [
    yield* Task.call(work.later, 1, { on: 3 }),
    yield* Parallel.map([2], work.later, { on: 3 }),
    yield* echo.ask.later(3),
    yield* echo.ask.effect(4),
  ]
})

for (const how of ["puts", "publishes"]) {
  onIsolatedTransports(`one task's ${how} to a worker that computes hold up no other result`, function* () {
    const channel = yield* Channel.makeOn(2, { capacity: 10_000 })
    if (how === "publishes") {
      const subscribe = yield* Task.spawn(work.subscribe, undefined, { on: 2 })
      yield* Future.get(subscribe)
    }
    const sent = yield* Future.make()
    yield* Task.spawn(work.sendAndStay, { how, channel, sent }, { on: 3 })
    yield* Future.get(sent)
    const release = yield* occupyWorker2
    expect(yield* resultsOfWorker3).toEqual([1, [2], 3, 4])
    yield* release
  })
}

onIsolatedTransports("one task's tell to a worker that computes holds up no other result", function* () {
  const actor = yield* Actor.spawn(work.Sink, undefined, { on: 2 })
  const [ready, go, sent] = yield* Effect.replicateEffect(Future.make(), 3)
  yield* Task.spawn(work.tellTheBusy, { actor, ready, go, sent }, { on: 3 })
  yield* Future.get(ready)
  const release = yield* occupyWorker2
  yield* Future.complete(go, true)
  yield* Future.get(sent)
  expect(yield* resultsOfWorker3).toEqual([1, [2], 3, 4])
  yield* release
  yield* eventually(actor.ask.count(), (count) => count === 2)
})

onEveryTransport("what async code puts arrives before its result, wherever its handle came from", function* () {
  const count = 200
  const channel = yield* Channel.makeOn(2, { capacity: 10_000 })
  const flooder = yield* Actor.spawn(work.Flooder, channel, { on: 3 })
  yield* Task.call(work.keep, channel, { on: 3 })
  const floods = [
    Task.call(work.flood, { channel, count }, { on: 3 }),
    Task.call(work.floodKept, count, { on: 3 }),
    flooder.ask.given({ channel, count }),
    flooder.ask.own(count),
    flooder.ask.borrowed(count),
  ]
  for (const flood of floods) {
    yield* flood
    expect(yield* Channel.takeUpTo(channel, Infinity)).toHaveLength(count)
  }
})
