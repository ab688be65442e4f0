import { Effect, Fiber, pipe, Schema } from "effect"
import { Actor, Channel, ChannelFailed, Future, InvalidValue, RemoteRef, Task, Topic } from "tutti"
import { expect } from "vitest"
import { failure, onEveryTransport } from "../../runtime/test/harness.ts"
import { Counter } from "./modules/actors.js"

onEveryTransport("functions on channels work in a pipe", function* () {
  const channel = yield* Channel.make({ capacity: 8, item: Schema.Number }).pipe(Effect.tap(Channel.put(1)))
  yield* channel.pipe(Channel.withSchema(Schema.Number), Channel.putAll([2, 3]))
  expect(yield* pipe(channel, Channel.tryPut(4))).toBe(true)
  expect(yield* channel.pipe(Channel.takeUpTo(3))).toEqual([1, 2, 3])
  expect(yield* Task.call((passed) => passed.pipe((it) => it.take()), channel)).toBe(4)
  yield* channel.pipe(Channel.fail(new Error("no more")))
  yield* failure(ChannelFailed, channel.pipe(Channel.take))

  const bound = yield* Channel.make()
  yield* bound.pipe(Channel.bind(yield* Future.of(1)))
  expect((yield* Effect.flip(Channel.take(bound)))._tag).toBe("ChannelClosed")
})

onEveryTransport(
  "functions on futures, references, actors and topics work in a pipe",
  function* ({ logged, transport }) {
    const future = yield* Future.make().pipe(Effect.tap(Future.complete(7)))
    expect(yield* future.pipe(Future.get)).toBe(7)

    const ref = yield* RemoteRef.empty({ on: 2 })
    yield* ref.pipe(RemoteRef.set(1))
    yield* ref.pipe(RemoteRef.update((n) => n + 1))
    yield* ref.pipe(RemoteRef.update(([n, by]) => n * by, { input: 5 }))
    expect(yield* ref.pipe(RemoteRef.use((n) => n))).toBe(10)
    yield* ref.pipe(RemoteRef.compute((n) => n * 2, 3))
    expect(yield* ref.pipe(RemoteRef.use(([n, by]) => n + by, { input: 1 }))).toBe(7)

    const [first, second] = [yield* Actor.spawn(Counter, 0), yield* Actor.spawn(Counter, 0)]
    yield* first.pipe(Actor.stop())
    const warned = yield* Effect.forkChild(logged(new RegExp(`\`${transport}\` of Actor.stop`)), {
      startImmediately: true,
    })
    yield* second.pipe(Actor.stop({ grace: "1 second", [transport]: true }))
    yield* Fiber.join(warned)
    for (const actor of [first, second]) expect((yield* actor.pipe(Actor.monitor)).reason).toBe("stopped")

    const topic = Topic.make("people")
    const heard = yield* topic.pipe(Topic.subscribe)
    yield* topic.pipe(Topic.publish({ name: "ann" }))
    expect(yield* Channel.take(heard)).toEqual({ name: "ann" })
  },
)

onEveryTransport("a call that gives its handle first is never taken for part of a pipe", function* () {
  const [outer, inner] = [yield* Channel.make({ capacity: 4 }), yield* Channel.make({ capacity: 1 })]
  yield* Effect.all([Channel.put(outer, undefined), Channel.put(outer), Channel.put(outer, inner)])
  expect((yield* Channel.takeUpTo(outer, 3)).map((item) => item?.capacity)).toEqual([undefined, undefined, 1])
  expect(yield* Effect.flatMap(Future.make(), (future) => Future.complete(future))).toBe(true)

  const heard = yield* Topic.subscribe({ name: "signal" })
  yield* Topic.publish({ name: "signal" })
  expect(yield* Channel.take(heard)).toBeUndefined()

  const lacking = [
    Channel.put(Channel.make(), 1),
    Channel.put(Channel.make()),
    RemoteRef.use(RemoteRef.make(1), (n) => n),
    Actor.stop(Actor.spawn(Counter, 0)),
  ]
  for (const call of lacking) expect((yield* failure(InvalidValue, call)).message).toMatch("`yield*` missing")
  for (const call of [Channel.put(undefined, 1), RemoteRef.use(7, (n) => n), Actor.stop(undefined)])
    yield* failure(InvalidValue, call)
})
