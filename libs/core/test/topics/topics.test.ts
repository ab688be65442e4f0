import { Effect, Fiber, Option } from "effect"
import { Channel, InvalidValue, Task, Topic, Unserializable } from "tutti"
import { expect } from "vitest"
import { eventually, failure, onEveryTransport, onIsolatedTransports } from "../../../runtime/test/harness.ts"
import { expectWarnings, WORKER_LOST } from "../../../runtime/test/warnings.ts"
import { AWKWARD_NAMES } from "../../../store/test/contract.ts"
import { exit, Price, prices, publishAndSpin, publishCount, publishPrice, subscribeIdly } from "./topicTasks.js"

const takeMany = (channel, count) => Effect.forEach(Array(count).keys(), () => Channel.take(channel))

const publishAll = (topic, items) => Effect.forEach(items, (item) => Topic.publish(topic, item))

const subscriberOn = Effect.fnUntraced(function* (on, topic, options, spins = false) {
  const ready = yield* Channel.make()
  const task = yield* Effect.forkScoped(Task.call(subscribeIdly, { topic, options, ready, spins }, { on }))
  return { task, subscription: yield* Channel.take(ready) }
})

onEveryTransport("each subscriber gets every item, in each publisher's order", function* () {
  const topic = Topic.make("numbers")
  const subscriptions = [
    yield* Topic.subscribe(topic, { capacity: 64 }),
    (yield* subscriberOn(3, topic, {})).subscription,
  ]
  const publishers = yield* Effect.forkChild(Task.everywhere(publishCount, { topic, count: 300 }, { on: [1, 2, 3] }))
  for (const items of yield* Effect.forEach(subscriptions, (it) => takeMany(it, 900), { concurrency: 2 }))
    for (const worker of [1, 2, 3])
      expect(items.filter(([from]) => from === worker).map(([, n]) => n)).toEqual([...Array(300).keys()])
  yield* Fiber.join(publishers)
})

onEveryTransport("a subscription holds what is published after it, and nothing from before", function* () {
  const topic = Topic.make("late")
  for (let round = 0; round < 5; round++) {
    yield* Task.call(publishCount, { topic, count: 1 }, { on: 2 })
    const subscription = yield* Topic.subscribe(topic)
    expect(yield* Channel.poll(subscription)).toEqual(Option.none())
    yield* Task.call(publishCount, { topic, count: 1 }, { on: 2 })
    expect(yield* Channel.poll(subscription)).toEqual(Option.some([2, 0]))
  }
})

onEveryTransport("any text is a topic of its own, and each subscriber gets its own copy", function* () {
  const topics = AWKWARD_NAMES.map((name) => Topic.make(name))
  const pairs = yield* Effect.forEach(topics, (it) => Effect.all([Topic.subscribe(it), Topic.subscribe(it)]))
  yield* Effect.forEach(topics, (topic, at) => Topic.publish(topic, new Float64Array(2000).fill(at)))
  for (const [at, [first, second]] of pairs.entries()) {
    expect((yield* Channel.take(first)).fill(-1)).toHaveLength(2000)
    expect((yield* Channel.takeUpTo(second, 9)).map((item) => item[0])).toEqual([at])
  }
})

onEveryTransport("a full subscriber holds publishers back, until it takes or leaves", function* () {
  const topic = Topic.make("slow")
  const { subscription, task } = yield* subscriberOn(2, topic, { capacity: 2 })
  const quick = yield* Topic.subscribe(topic)
  const publishing = yield* Effect.forkChild(publishAll(topic, [1, 2, 3, 4, 5]))
  expect(yield* takeMany(quick, 3)).toEqual([1, 2, 3])
  expect([yield* Channel.size(subscription), yield* Channel.size(quick)]).toEqual([2, 0])
  expect([yield* Channel.take(subscription), yield* Channel.take(quick)]).toEqual([1, 4])
  yield* Fiber.interrupt(task)
  yield* Fiber.join(publishing)
  expect(yield* Channel.take(quick)).toBe(5)
})

onEveryTransport("a subscriber may drop the newest or the oldest, and is told how many", function* () {
  const topic = Topic.make("lossy")
  const first = yield* Topic.subscribe(topic, { capacity: 3, overflow: "drop-newest" })
  const last = yield* Topic.subscribe(topic, { capacity: 3, overflow: "drop-oldest" })
  yield* Task.call(publishCount, { topic, count: 3000 }, { on: 2 })
  for (const it of [first, last]) yield* eventually(Effect.delay(Topic.dropped(it), 1), (count) => count === 2997)
  expect((yield* takeMany(first, 3)).map(([, n]) => n)).toEqual([0, 1, 2])
  expect((yield* takeMany(last, 3)).map(([, n]) => n)).toEqual([2997, 2998, 2999])
})

onEveryTransport(
  "a subscriber that may drop, and has room, misses nothing of a burst that no one frame could hold",
  function* () {
    const topic = Topic.make("burst")
    const { subscription } = yield* subscriberOn(2, topic, { capacity: 100, overflow: "drop-newest" })
    const items = Array.from({ length: 40 }, (_, n) => new Uint8Array(400_000).fill(n))
    yield* Effect.forEach(items, (item) => Topic.publish(topic, item), { concurrency: "unbounded" })
    const settled = Effect.all([Channel.size(subscription), Topic.dropped(subscription)])
    expect(yield* eventually(settled, ([kept, dropped]) => kept + dropped === 40)).toEqual([40, 0])
    expect((yield* takeMany(subscription, 40)).map(([n]) => n)).toEqual([...items.keys()])
  },
  { workers: 1, limits: { frameBytes: 2 ** 20 } },
)

onEveryTransport("a schema checks items and keeps their class, and bad input fails for its sender", function* () {
  const subscription = yield* Topic.subscribe(prices)
  expect((yield* failure(InvalidValue, Topic.publish(prices, { cents: "x" }))).message).toContain('"prices"')
  expect((yield* failure(Unserializable, Topic.publish(Topic.make("prices"), { f() {} }))).path).toBe("item.f")
  yield* failure(InvalidValue, Topic.publish("prices", 1))
  yield* failure(InvalidValue, Topic.subscribe(prices, { overflow: "drop" }))
  yield* failure(InvalidValue, Topic.subscribe(prices, { capacity: -1 }))
  yield* Task.call(publishPrice, 5)
  expect(yield* Channel.take(subscription)).toStrictEqual(new Price({ cents: 5 }))
})

onIsolatedTransports(
  "a node that computes holds up neither a new subscriber nor, if it drops, a publisher",
  function* () {
    const topic = Topic.make("busy")
    const ready = yield* Channel.make()
    yield* Effect.forkScoped(Task.call(publishAndSpin, { topic, ready }, { on: 2 }))
    yield* Channel.take(ready)
    yield* subscriberOn(3, topic, { capacity: 1, overflow: "drop-oldest" }, true)
    const subscription = yield* Topic.subscribe(topic, { capacity: Infinity })
    yield* publishAll(topic, Array(3000).keys())
    expect(yield* Channel.size(subscription)).toBe(3000)
  },
)

onIsolatedTransports(
  "a dead subscriber holds no one",
  function* () {
    expectWarnings(WORKER_LOST)
    const topic = Topic.make("dead")
    yield* subscriberOn(2, topic, { capacity: 0 })
    const witness = yield* Topic.subscribe(topic)
    const publishing = yield* Effect.forkChild(publishAll(topic, [1, 2, 3]))
    expect(yield* Channel.take(witness)).toBe(1)
    yield* Effect.ignore(Task.call(exit, undefined, { on: 2 }))
    yield* Fiber.join(publishing)
    expect(yield* takeMany(witness, 2)).toEqual([2, 3])
  },
  { workers: 1, replace: { max: 0 } },
)
