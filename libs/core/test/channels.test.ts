import { Effect, Fiber, Option, Schema, Stream } from "effect"
import {
  Channel,
  ChannelClosed,
  ChannelFailed,
  Cluster,
  Future,
  InvalidValue,
  NoWorkers,
  Parallel,
  RefReleased,
  Task,
  Unserializable,
} from "tutti"
import { describe, expect, test } from "vitest"
import { eventually, failure, onEveryTransport, onIsolatedTransports } from "../../runtime/test/harness.ts"
import { expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import * as tasks from "./modules/tasks.js"

const upTo = (count) => Array.from({ length: count }, (_, n) => n)
const start = (effect) => Effect.forkChild(effect, { startImmediately: true })
const collect = (channel) => Stream.runCollect(Channel.toStream(channel))

/** The same behaviour with no cluster, and on every transport with the owner near and far. */
const nearAndFar = (name, body) => {
  test(`${name}, with no cluster`, () => Effect.runPromise(Effect.scoped(Effect.gen(() => body(Channel.make)))))
  onEveryTransport(name, function* () {
    yield* body(Channel.make)
    yield* body((options) => Channel.makeOn(2, options))
  })
}

describe("one channel", () => {
  nearAndFar("a rendezvous put returns only when its item is taken", function* (make) {
    const channel = yield* make()
    const putting = yield* start(Channel.put(channel, "item"))
    yield* Channel.wait(channel)
    expect([yield* Channel.peek(channel), yield* Channel.isReady(channel), yield* Channel.size(channel)]).toEqual([
      "item",
      true,
      0,
    ])
    expect(putting.pollUnsafe()).toBe(undefined)
    expect(yield* Channel.take(channel)).toBe("item")
    yield* Fiber.join(putting)
  })

  nearAndFar("a buffer takes its capacity, and poll and tryPut never wait", function* (make) {
    const channel = yield* make({ capacity: 2 })
    expect(yield* Channel.poll(channel)).toEqual(Option.none())
    expect(yield* Effect.forEach([undefined, 2, 3], (item) => Channel.tryPut(channel, item))).toEqual([
      true,
      true,
      false,
    ])
    const blocked = yield* start(Channel.put(channel, 3))
    expect(yield* Channel.size(channel)).toBe(2)
    expect(yield* Channel.poll(channel)).toEqual(Option.some(undefined))
    yield* Fiber.join(blocked)
    expect(yield* Channel.takeUpTo(channel, 5)).toEqual([2, 3])
  })

  nearAndFar("tryPut at a rendezvous needs a waiting taker", function* (make) {
    const channel = yield* make()
    expect(yield* Channel.tryPut(channel, 1)).toBe(false)
    const taking = yield* start(Channel.take(channel))
    expect(yield* Channel.tryPut(channel, 2)).toBe(true)
    expect(yield* Fiber.join(taking)).toBe(2)
  })

  nearAndFar("items keep their order, at any capacity", function* (make) {
    for (const capacity of [0, 1, 64, Infinity]) {
      const channel = yield* make({ capacity })
      yield* start(Effect.andThen(Channel.putAll(channel, upTo(300)), Channel.close(channel)))
      expect(yield* collect(channel)).toEqual(upTo(300))
    }
  })

  nearAndFar("waiters are served in order", function* (make) {
    const channel = yield* make()
    const takers = yield* Effect.forEach(upTo(5), () => start(Channel.take(channel)))
    yield* Channel.putAll(channel, upTo(5))
    expect(yield* Fiber.joinAll(takers)).toEqual(upTo(5))
    yield* Effect.forEach(upTo(5), (n) => start(Channel.put(channel, n)))
    expect(yield* Effect.replicateEffect(Channel.take(channel), 5)).toEqual(upTo(5))
  })

  nearAndFar("after a close, putters fail at once and takers after the buffered items", function* (make) {
    const channel = yield* make({ capacity: 1 })
    yield* Channel.put(channel, "kept")
    const blocked = yield* start(Channel.put(channel, "refused"))
    yield* Channel.close(channel)
    yield* Channel.fail(channel, new Error("too late"))
    for (const putting of [Fiber.join(blocked), Channel.put(channel, 1), Channel.tryPut(channel, 1)])
      yield* failure(ChannelClosed, putting)
    expect([yield* Channel.isOpen(channel), yield* Channel.take(channel)]).toEqual([false, "kept"])
    for (const use of [Channel.take, Channel.peek, Channel.poll, Channel.wait])
      yield* failure(ChannelClosed, use(channel))
  })

  nearAndFar("an interrupted take or put leaves the channel as it was", function* (make) {
    const channel = yield* make({ capacity: 1 })
    yield* Fiber.interrupt(yield* start(Channel.take(channel)))
    yield* Channel.put(channel, "first")
    yield* Fiber.interrupt(yield* start(Channel.put(channel, "never")))
    expect([yield* Channel.take(channel), yield* Channel.isReady(channel)]).toEqual(["first", false])
  })

  nearAndFar("toStream takes no more than was pulled", function* (make) {
    const channel = yield* make({ capacity: 10 })
    yield* Channel.putAll(channel, upTo(5))
    expect(yield* Stream.runCollect(Stream.take(Channel.toStream(channel), 2))).toEqual([0, 1])
    expect(yield* Channel.size(channel)).toBe(3)
  })

  nearAndFar("an item is copied as it is put, and a bad one harms nothing", function* (make) {
    const channel = yield* make({ capacity: 2, item: Schema.Array(Schema.Unknown) })
    const item = [1]
    yield* Channel.put(channel, item)
    item.push(2)
    yield* failure(InvalidValue, Channel.put(channel, "no list"))
    expect((yield* failure(Unserializable, Channel.put(channel, [() => {}]))).path).toBe("item[0]")
    expect(yield* Channel.takeUpTo(channel, 9)).toEqual([[1]])
  })

  nearAndFar("a wrong capacity is refused", function* (make) {
    for (const capacity of [-1, 0.5, NaN, "2"]) yield* failure(InvalidValue, make({ capacity }))
  })

  nearAndFar("closing its scope fails those who wait on it", function* (make) {
    const [channel, taking] = yield* Effect.scoped(
      Effect.flatMap(make(), (channel) =>
        Effect.all([Effect.succeed(channel), Effect.forkDetach(Channel.take(channel), { startImmediately: true })]),
      ),
    )
    for (const use of [Fiber.join(taking), Channel.put(channel, 1), Channel.size(channel), Channel.close(channel)])
      yield* failure(RefReleased, use)
  })

  nearAndFar(
    "a bound fiber closes or fails it, at once if it has ended, and the first to end counts",
    function* (make) {
      const [clean, broken, both] = yield* Effect.replicateEffect(make({ capacity: 1 }), 3)
      const done = yield* start(Effect.void)
      const failing = yield* start(
        Effect.andThen(Channel.put(broken, 1), Effect.andThen(Channel.take(both), Effect.fail(new Error("broke")))),
      )
      yield* Channel.bind(clean, done)
      expect(yield* Channel.isOpen(clean)).toBe(false)
      for (const channel of [clean, broken, both]) yield* Channel.bind(channel, failing)
      yield* Channel.put(both, "go")
      expect(yield* Channel.take(broken)).toBe(1)
      for (const channel of [broken, both])
        expect((yield* failure(ChannelFailed, Channel.take(channel))).cause.message).toBe("broke")
      yield* failure(ChannelFailed, Channel.put(broken, 2))
      yield* failure(ChannelClosed, Channel.take(clean))
    },
  )

  test("produce and fromStream end as their source does, and for await reads to the end", () =>
    Effect.runPromise(
      Effect.scoped(
        Effect.gen(function* () {
          const numbers = yield* Channel.produce((channel) => Channel.putAll(channel, [1, 2, 3]))
          const seen = []
          yield* Effect.promise(async () => {
            for await (const n of numbers) seen.push(n)
          })
          expect(seen).toEqual([1, 2, 3])
          const broken = yield* Channel.fromStream(Stream.concat(Stream.make(1), Stream.fail("broke")))
          expect(yield* Channel.take(broken)).toBe(1)
          expect((yield* failure(ChannelFailed, Channel.take(broken))).cause).toBe("broke")
        }),
      ),
    ))
})

describe("between workers", () => {
  onEveryTransport("items go from one worker to another, wherever the channel is", function* () {
    for (const owner of [1, 2, 3]) {
      const channel = yield* Channel.makeOn(owner, { capacity: 128 })
      const consumer = yield* Task.spawn(tasks.drain, channel, { on: 3 })
      yield* Channel.bind(
        channel,
        yield* Task.spawn(tasks.putAll, { channel, items: Parallel.range(0, 1000) }, { on: 2 }),
      )
      expect(yield* Future.get(consumer)).toEqual(upTo(1000))
    }
  })

  onEveryTransport("a task's puts land before its result does, and its unused room comes back", function* () {
    const channel = yield* Channel.makeOn(3, { capacity: 3000 })
    yield* Task.call(tasks.putAll, { channel, items: Parallel.range(0, 2000) }, { on: 2 })
    expect(yield* Channel.size(channel)).toBe(2000)
    yield* Channel.putAll(channel, upTo(1000))
    expect([yield* Channel.size(channel), yield* Channel.tryPut(channel, 0)]).toEqual([3000, false])
  })

  onEveryTransport("a close keeps the items that were put on leased room", function* () {
    const channel = yield* Channel.makeOn(3, { capacity: Infinity })
    yield* Channel.putAll(channel, upTo(500))
    yield* Task.call((channel) => channel.close(), channel, { on: 2 })
    yield* failure(ChannelClosed, Channel.put(channel, -1))
    expect(yield* Channel.takeUpTo(channel, 1000)).toEqual(upTo(500))
  })

  onEveryTransport("a take that is interrupted while its item is on the way has consumed nothing", function* () {
    for (const capacity of [0, 2]) {
      const channel = yield* Channel.makeOn(2, { capacity })
      const putting = yield* start(Channel.putAll(channel, ["first", "second"]))
      yield* Channel.wait(channel)
      yield* Fiber.interrupt(yield* start(Channel.take(channel)))
      expect(yield* Effect.replicateEffect(Channel.take(channel), 2)).toEqual(["first", "second"])
      yield* Fiber.join(putting)
    }
  })

  onEveryTransport("the take of an async task that was interrupted consumes nothing", function* () {
    const [begun, jobs] = yield* Effect.replicateEffect(Channel.make({ capacity: 1 }), 2)
    const taker = yield* Task.spawn(
      ({ begun, jobs }) => Promise.all([jobs.take(), begun.put(0)]),
      { begun, jobs },
      { on: 2 },
    )
    yield* Channel.take(begun)
    yield* Future.interrupt(taker)
    yield* Channel.put(jobs, "job")
    expect(yield* Channel.take(jobs)).toBe("job")
  })

  onEveryTransport("a bound task's throw reaches takers after its items, with its own stack", function* ({ logs }) {
    const channel = yield* Channel.makeOn(3, { capacity: 5 })
    yield* Channel.bind(channel, yield* Task.spawn(tasks.putThenThrow, { channel, items: [1, 2] }, { on: 2 }))
    expect(yield* Effect.replicateEffect(Channel.take(channel), 2)).toEqual([1, 2])
    const error = yield* failure(ChannelFailed, Channel.take(channel))
    expect([error.message, error.stack]).toEqual([
      expect.stringContaining("producer broke"),
      expect.stringContaining("producerOnWorker"),
    ])
    expect(logs).toEqual([])
  })

  onEveryTransport("an interrupted task's take from a captured channel ends, and another call's goes on", function* () {
    const [begun, jobs] = yield* Effect.replicateEffect(Channel.make({ capacity: 1 }), 2)
    const take = Task.inline((_, { begun, jobs }) => Promise.all([jobs.take(), begun.put(0)]), { begun, jobs })
    const interrupted = yield* Task.spawn(take, 0, { on: 2 })
    yield* Channel.take(begun)
    const kept = yield* Task.spawn(take, 0, { on: 2 })
    yield* Channel.take(begun)
    yield* Future.interrupt(interrupted)
    yield* Channel.put(jobs, "job")
    expect((yield* Future.get(kept))[0]).toBe("job")
  })

  onEveryTransport("a producer that is stopped with its scope is no failure to warn of", function* ({ logs }) {
    yield* Effect.scoped(
      Effect.gen(function* () {
        const channel = yield* Channel.make({ capacity: 1 })
        yield* Channel.bind(channel, yield* Task.spawn(tasks.putAll, { channel, items: Parallel.range(0, Infinity) }))
        yield* Channel.take(channel)
      }),
    )
    expect(logs.filter(({ text }) => text.includes("channel failed"))).toEqual([])
  })

  onEveryTransport("a failure that no taker hears of is a warning", function* ({ logged }) {
    yield* Effect.scoped(Effect.flatMap(Channel.make(), (channel) => Channel.fail(channel, new Error("unseen"))))
    yield* logged(/channel failed.*unseen/s)
  })

  onIsolatedTransports(
    "when a producer's worker dies, its items drain and then the error names the worker",
    function* () {
      expectWarnings(WORKER_LOST)
      const [byFuture, byFiber] = yield* Effect.replicateEffect(Channel.make({ capacity: 5 }), 2)
      yield* Channel.bind(byFuture, yield* Task.spawn(tasks.putThenExit, { channel: byFuture, items: [1] }, { on: 2 }))
      yield* Effect.ignore(Task.call(tasks.bindThenExit, byFiber, { on: 3 }))
      for (const [channel, worker] of [
        [byFuture, 2],
        [byFiber, 3],
      ]) {
        expect(yield* Channel.take(channel)).toBe(1)
        expect((yield* failure(ChannelFailed, Channel.take(channel))).message).toContain(`Worker ${worker}`)
      }
    },
    { replace: { max: 0 } },
  )

  onEveryTransport("a schema checks far putters too, and carries classes where it is given", function* () {
    for (const owner of [1, 3]) {
      const numbers = yield* Channel.makeOn(owner, { capacity: 2, item: Schema.Number })
      yield* failure(InvalidValue, Task.call(tasks.putAll, { channel: numbers, items: [1, "two"] }, { on: 2 }))
      expect(yield* Task.call(tasks.take, numbers, { on: 2 })).toBe(1)

      const points = yield* Channel.makeOn(owner, { capacity: 1, item: tasks.Point })
      yield* Task.call(tasks.putPoint, points, { on: 2 })
      expect((yield* failure(InvalidValue, Task.call(tasks.take, points, { on: 2 }))).message).toContain("withSchema")
      expect((yield* Channel.take(points)).length).toBe(5)
    }
  })

  for (const limit of ["valueBytes", "frameBytes"])
    onEveryTransport(
      `takeUpTo takes fewer items than would pass ${limit}, and loses none`,
      function* () {
        const texts = upTo(2000).map((n) => String(n).padEnd(200, "€"))
        const large = upTo(5).map((n) => String(n).padEnd(300_000))
        for (const [owner, items] of [
          [1, large],
          [2, large],
          [2, texts],
        ]) {
          const channel = yield* Channel.makeOn(owner, { capacity: Infinity })
          yield* Channel.putAll(channel, items)
          const taken = yield* Channel.takeUpTo(channel, Infinity)
          expect(taken.length).toBeGreaterThan(1)
          expect(Buffer.byteLength(taken.join(""))).toBeLessThan(2 ** 20)
          while (taken.length < items.length) taken.push(...(yield* Channel.takeUpTo(channel, Infinity)))
          expect(taken).toEqual(items)
        }
      },
      { workers: 1, limits: { [limit]: 2 ** 20 } },
    )

  onEveryTransport("takeUpTo stops before an item that cannot reach its taker", function* ({ transport }) {
    const takeAll = (channel) => Task.call(tasks.takeUpTo, { channel, max: 9 }, { on: 2 })
    const typed = yield* Channel.make({ capacity: 9, item: Schema.Union([Schema.Number, tasks.Point]) })
    yield* Channel.putAll(typed, [1, 2, new tasks.Point({ x: 3, y: 4 }), 5])
    expect(yield* takeAll(typed)).toEqual([1, 2])
    yield* failure(InvalidValue, takeAll(typed))
    expect(yield* Channel.takeUpTo(typed, 9)).toHaveLength(2)

    const shared = yield* Channel.make({ capacity: 9 })
    yield* Channel.putAll(shared, [1, 2, new SharedArrayBuffer(8), 5])
    const reached = ["processes", "nats"].includes(transport) ? 2 : 4
    expect(yield* takeAll(shared)).toHaveLength(reached)
    expect(yield* Channel.size(shared)).toBe(4 - reached)
  })

  onEveryTransport("a channel can be an item, and none is left when their scope has closed", function* () {
    yield* Effect.scoped(
      Effect.gen(function* () {
        const [requests, replies] = [yield* Channel.makeOn(3), yield* Channel.make({ item: Schema.String })]
        yield* Task.spawn(async (requests) => (await requests.take()).put("served"), requests, { on: 2 })
        yield* Channel.put(requests, replies)
        expect(yield* Channel.take(replies)).toBe("served")
      }),
    )
    yield* eventually(Cluster.stats, ({ handles }) => handles === 0)
    yield* failure(NoWorkers, Channel.makeOn(99))
  })
})

describe("select", () => {
  const acrossOwners = (options) => Effect.forEach([1, 2, 3], (owner) => Channel.makeOn(owner, options))

  onEveryTransport("takes from exactly one channel, and starves none", function* () {
    const channels = yield* acrossOwners({ capacity: 100 })
    for (const channel of channels) yield* Channel.putAll(channel, upTo(100))
    const taken = [[], [], []]
    for (const { index, item } of yield* Effect.replicateEffect(Channel.select(channels), 90)) taken[index].push(item)
    for (const [index, items] of taken.entries()) {
      expect(items.length).toBeGreaterThan(0)
      expect([...items, ...(yield* Channel.takeUpTo(channels[index], 100))]).toEqual(upTo(100))
    }
  })

  onEveryTransport("waits for an item, passes over closed channels, and fails with a failed one", function* () {
    const channels = yield* acrossOwners()
    yield* Channel.close(channels[0])
    const selecting = yield* start(Channel.select(channels))
    yield* Channel.put(channels[2], "late")
    expect(yield* Fiber.join(selecting)).toEqual({ index: 2, item: "late" })
    yield* Channel.close(channels[1])
    yield* failure(ChannelClosed, Channel.select(channels.slice(0, 2)))
    yield* Channel.fail(channels[2], "broke")
    yield* failure(ChannelFailed, Channel.select(channels))
    yield* failure(InvalidValue, Channel.select([]))
  })

  onIsolatedTransports("an owner that computes does not hold up the other channels", function* () {
    const [near, far] = yield* acrossOwners({ capacity: 10 })
    yield* Task.spawn(tasks.announceAndSpin, { events: near }, { on: 2 })
    yield* Channel.putAll(near, upTo(5))
    const selected = yield* Effect.replicateEffect(Channel.select([far, near]), 6)
    expect(selected.map(({ index }) => index)).toEqual([1, 1, 1, 1, 1, 1])
  })
})

describe("stopping half way", () => {
  const interruptTwoTakes = (channel) =>
    Effect.sync(() => {
      const takes = [Channel.take(channel), Channel.take(channel)].map((take) => Effect.runFork(take))
      for (const take of takes) take.interruptUnsafe()
    })

  onEveryTransport("items that several interrupted takes give back keep their order", function* () {
    const buffered = yield* Channel.makeOn(2, { capacity: 4 })
    yield* Channel.putAll(buffered, upTo(4))
    yield* interruptTwoTakes(buffered)
    yield* interruptTwoTakes(buffered)
    expect(yield* Channel.takeUpTo(buffered, 4)).toEqual(upTo(4))

    const rendezvous = yield* Channel.makeOn(2)
    for (const item of upTo(3)) yield* start(Channel.put(rendezvous, item))
    yield* interruptTwoTakes(rendezvous)
    expect(yield* Effect.replicateEffect(Channel.take(rendezvous), 3)).toEqual(upTo(3))
  })

  nearAndFar("a reader of the async iterator that stops leaves no take behind", function* (make) {
    const channel = yield* make({ capacity: 1 })
    const iterator = channel[Symbol.asyncIterator]()
    const next = iterator.next()
    yield* Effect.promise(() => iterator.return())
    yield* Channel.put(channel, "kept")
    expect((yield* Effect.promise(() => next)).done).toBe(true)
    expect(yield* Channel.take(channel)).toBe("kept")
  })

  onEveryTransport("a generator that throws as it is stopped gets a warning", function* ({ logged }) {
    const { promise, resolve } = yield* Effect.sync(() => {
      let resolve
      return { promise: new Promise((it) => (resolve = it)), resolve }
    })
    const cleanUp = () => Promise.reject(new Error("bad cleanup"))
    async function* items() {
      try {
        yield 1
        yield await promise
      } finally {
        await cleanUp()
      }
    }
    yield* Effect.scoped(Effect.flatMap(Channel.fromStream(items(), { capacity: 1 }), Channel.take))
    resolve(2)
    yield* logged(/A generator threw as it was stopped.*bad cleanup/)
  })

  onEveryTransport("a producer's failure that no taker gets is a warning", function* ({ logged }) {
    const closesItself = (channel) => Effect.ensuring(Effect.fail("too late"), Effect.ignore(Channel.close(channel)))
    yield* failure(ChannelClosed, Channel.take(yield* Channel.produce(closesItself)))
    yield* logged(/after its channel had closed.*too late/)

    yield* Effect.scoped(
      Effect.gen(function* () {
        const channel = yield* Channel.make({ capacity: 2 })
        yield* Channel.putAll(channel, [1, 2])
        yield* Channel.fail(channel, "unread")
        yield* Channel.take(channel)
      }),
    )
    yield* logged(/its takers stopped before.*unread/)
  })
})

describe("plain JavaScript", () => {
  nearAndFar("a bare number is not taken for the options of a rendezvous", function* (make) {
    expect((yield* failure(InvalidValue, make(16))).message).toContain("{ capacity: 16 }")
  })

  onEveryTransport("many waits at once in an async task draw no warning from Node", function* () {
    const putMany = async (channel) => {
      const warnings = []
      const listener = (warning) => warnings.push(warning.name)
      process.on("warning", listener)
      await Promise.all(Array.from({ length: 30 }, (_, n) => channel.put(n)))
      process.off("warning", listener)
      return warnings
    }
    expect(yield* Task.call(putMany, yield* Channel.make({ capacity: 30 }))).toEqual([])
  })
})
