import { Effect, Fiber, Logger, Stream } from "effect"
import { InvalidValue, LimitExceeded, Parallel } from "tutti"
import { TestCluster } from "tutti/testing"
import { beforeEach, describe, expect, test } from "vitest"
import { failure } from "../../runtime/test/harness.ts"
import { expectWarnings, quietLogger } from "../../runtime/test/warnings.ts"
import { bytes, computingBodies, forget, lengthOf, seen, waiting } from "./modules/items.js"

const simulated = (name, body, options = {}) =>
  test(name, () =>
    Effect.runPromise(
      Effect.scoped(Effect.gen(body)).pipe(
        Effect.provide(TestCluster.layer({ workers: 2, ...options })),
        Effect.provide(Logger.layer([quietLogger])),
      ),
    ),
  )

beforeEach(() => void forget())

const KiB = 1024

const listOf = (length, itemAt) => Array.from({ length }, (_, index) => itemAt(index))

/** Cheap items, and from the middle on some that are not. */
const withJump = (length, count, cheap, costly) =>
  listOf(length, (index) => (index >= length / 2 && index < length / 2 + count ? costly : cheap))

const waits = (length, millis) => listOf(length, (key) => ({ key, millis }))

const keysOf = (items) => items.map(({ key }) => key)

/** The result, and the simulated milliseconds that it took. */
const timed = Effect.fnUntraced(function* (effect) {
  const now = Effect.clockWith((clock) => clock.currentTimeMillis)
  const began = yield* now
  const result = yield* effect
  return [result, (yield* now) - began]
})

describe("limits apply to each value, and not to a batch", () => {
  const limits = { valueBytes: 256 * KiB, frameBytes: 1024 * KiB }
  const lengths = withJump(2000, 40, 0, 100 * KiB)
  const lengthsOf = (values) => values.map((value) => value.length ?? 0)

  simulated(
    "items and results that grow large all arrive, and one that is too large fails alone",
    function* () {
      for (const options of [{}, { batchSize: 500 }]) {
        const results = yield* Parallel.map(lengths, bytes, options)
        expect(lengthsOf(results)).toEqual(lengths)
        expect(yield* Parallel.map(results, lengthOf, options)).toEqual(lengths)
        const oneTooLarge = lengths.with(1010, 300 * KiB)
        const onError = (error) => ({ length: error._tag })
        expect(lengthsOf(yield* Parallel.map(oneTooLarge, bytes, { ...options, onError }))).toEqual(
          lengths.with(1010, "LimitExceeded"),
        )
        expect((yield* failure(LimitExceeded, Parallel.map(oneTooLarge, bytes, options))).index).toBe(1010)
      }
    },
    { limits },
  )

  simulated(
    "a stream gives large results in order, and each item runs once",
    function* () {
      const items = listOf(60, (index) => ({ key: String(index).padEnd(100 * KiB) }))
      const results = yield* Stream.runCollect(Parallel.stream(items, waiting, { batchSize: 30 }))
      expect(results.map(Number)).toEqual(keysOf(items).map(Number))
      expect(seen.begun).toHaveLength(60)
    },
    { limits },
  )

  simulated(
    "many failures are no larger together than a frame",
    function* () {
      const loud = () => Promise.reject(new Error("x".repeat(10_000)))
      const tags = yield* Parallel.map(Parallel.range(0, 200), loud, { batchSize: 200, onError: ({ _tag }) => _tag })
      expect(tags).toEqual(Array(200).fill("TaskCrashed"))
    },
    { limits },
  )
})

describe("when the cost of an item jumps", () => {
  for (const [kind, body] of Object.entries(computingBodies)) {
    simulated(`the rest is shared out again, for ${kind} bodies`, function* () {
      const [workers, millis] = yield* timed(Parallel.map(withJump(4000, 100, 0, 100), body))
      const costly = workers.slice(2000, 2100)
      for (const worker of [2, 3]) expect(costly.filter((it) => it === worker).length).toBeGreaterThan(40)
      expect(millis).toBeLessThan(6000)
    })
  }

  simulated("items that compute are shared out, also where earlier ones of the map waited", function* () {
    const items = withJump(8000, 100, 0, 100).fill(-5, 0, 1000)
    const costly = (yield* Parallel.map(items, computingBodies.async)).slice(4000, 4100)
    for (const worker of [2, 3]) expect(costly.filter((it) => it === worker).length).toBeGreaterThan(40)
  })

  simulated("one item that waits long holds back no other's result", function* () {
    const items = waits(1000, 0).with(500, { key: 500, millis: 60_000 })
    for (const options of [{}, { batchSize: 1000 }, { concurrency: 2 }]) {
      const others = Stream.take(Parallel.stream(items, waiting, { ...options, ordered: false }), 999)
      const [keys, millis] = yield* timed(Stream.runCollect(others))
      expect(keys.toSorted((a, b) => a - b)).toEqual(keysOf(items).toSpliced(500, 1))
      expect(millis).toBeLessThan(1000)
    }
  })

  simulated("progress moves within a batch of a fixed size", function* () {
    const counts = new Set()
    const progress = ({ done }) => counts.add(done)
    yield* Parallel.forEach(Array(20).fill(200), computingBodies.plain, { batchSize: 20, progress })
    expect(counts.size).toBeGreaterThan(15)
  })

  simulated("a reduction whose batches end in parts combines in order", function* () {
    const items = listOf(300, (index) => ({ key: `${index},`, millis: (index * 37) % 500 }))
    const options = { initial: "", combine: (left, right) => left + right, batchSize: 100 }
    expect(yield* Parallel.reduce(items, waiting, options)).toBe(keysOf(items).join(""))
  })
})

describe("when a worker dies", () => {
  const killAfter = (millis) => Effect.forkChild(Effect.delay(TestCluster.kill(2), millis))

  simulated("a map of waiting items is soon at full speed", function* () {
    expectWarnings(/killed/)
    const items = waits(640, 1000)
    const mapping = timed(Parallel.map(items, waiting, { retries: 2 }))
    const [, calm] = yield* mapping
    yield* killAfter(2500)
    const [keys, millis] = yield* mapping
    expect(keys).toEqual(keysOf(items))
    expect(seen.begun.length).toBeGreaterThan(2 * 640)
    expect(millis).toBeLessThan(1.5 * calm)
  })

  simulated(
    "the others take on its share of waiting items, if it is not replaced",
    function* () {
      expectWarnings(/killed/)
      yield* killAfter(2500)
      const [, millis] = yield* timed(Parallel.forEach(waits(640, 1000), waiting, { retries: 2 }))
      expect(millis).toBeLessThan(6500)
    },
    { replace: { max: 0 } },
  )

  simulated("results that it had sent are kept", function* () {
    expectWarnings(/killed/)
    const items = waits(10, 10).with(4, { key: 4, millis: 5000 })
    yield* killAfter(2000)
    const results = yield* Parallel.map(items, waiting, { on: 2, batchSize: 10, onError: ({ _tag }) => _tag })
    expect(results).toEqual(keysOf(items).with(4, "WorkerLost"))
  })

  for (const retries of [1, 3]) {
    simulated(`an item that kills workers fails alone, with retries: ${retries}`, function* () {
      expectWarnings(/killed/)
      const items = waits(400, 5).with(250, { key: 250, millis: 5, kills: true })
      const results = yield* Parallel.map(items, waiting, { retries, onError: ({ _tag }) => _tag })
      expect(results).toEqual(keysOf(items).with(250, "WorkerLost"))
      expect(seen.begun.filter((key) => key === 250)).toHaveLength(retries + 1)
    })
  }
})

describe("how many items run at once", () => {
  const items = listOf(600, (key) => ({ key, millis: key < 100 ? 1 : 200 }))

  simulated("`concurrency` is reached and never passed, in the whole cluster", function* () {
    for (const options of [{ concurrency: 1 }, { concurrency: 5, batchSize: 20 }, { concurrency: 200 }]) {
      forget()
      expect(yield* Parallel.map(items, waiting, options)).toEqual(keysOf(items))
      expect(seen.mostRunning).toBe(options.concurrency)
    }
  })

  simulated("`concurrency` may be unbounded, as in Effect", function* () {
    expect(yield* Parallel.map([1, 2], (n) => -n, { concurrency: "unbounded" })).toEqual([-1, -2])
  })

  simulated("a wrong `concurrency` is refused", function* () {
    for (const concurrency of [0, 1.5, Number.NaN, "4"])
      expect((yield* failure(InvalidValue, Parallel.map([], waiting, { concurrency }))).message).toContain(
        "concurrency",
      )
  })

  simulated(
    "`resources` count for each item that runs",
    function* () {
      yield* Parallel.forEach(items.slice(0, 150), waiting, { resources: { licences: 2 } })
      expect(seen.mostRunning).toBe(3)
    },
    { threads: 2, resources: { licences: 7 } },
  )

  simulated("a map with a higher `priority` has the workers first", function* () {
    const start = (priority) =>
      Effect.forkChild(timed(Parallel.forEach(Array(100).fill(50), computingBodies.effect, { priority })))
    const [[, low], [, high]] = yield* Fiber.joinAll([yield* start(0), yield* start(1)])
    expect(high).toBeLessThan(0.6 * low)
  })
})
