/** Batches of numbers and of like objects travel as columns, which no program may notice. */
import { Effect, Stream } from "effect"
import { Cluster, Future, InvalidValue, LimitExceeded, Parallel, Task, TaskCrashed, Unserializable, Value } from "tutti"
import { expect } from "vitest"
import { failure, onEveryTransport, onIsolatedTransports } from "../../runtime/test/harness.ts"
import { expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import { withNode } from "../src/kernel/service.ts"
import * as tasks from "./modules/tasks.js"

/** Enough for a column to travel beside its batch, and not inside it. */
const batchSize = 1000

const listOf = (make, length = 2500) => Array.from({ length }, (_, n) => make(n))

const upTo = (length?) => listOf((n) => n, length)

/** The bytes tell apart -0, the order of keys, and prototypes. */
const expectSame = (actual, expected) => {
  expect(actual).toEqual(expected)
  expect(Buffer.compare(Value.toBytes(actual), Value.toBytes(expected))).toBe(0)
}

const batchesOn = (worker) => Effect.map(Cluster.stats, ({ nodes }) => nodes.find(({ id }) => id === worker).started)

const listed = { initial: [], combine: (left, right) => left.concat(right) }

function* expectEchoed(items) {
  const expected = Array.from(items)
  for (const options of [{}, { batchSize }]) {
    expectSame(yield* Parallel.map(items, tasks.echo, options), expected)
    expectSame(yield* Parallel.reduce(items, (item) => [item], { ...listed, ...options }), expected)
  }
  expectSame(yield* Stream.runCollect(Parallel.stream(items, tasks.echo)), expected)
}

onEveryTransport("numbers arrive exactly, and so does what stands among them", function* () {
  for (const odd of [-0, NaN, -Infinity, 2 ** 31, 2 ** 53 + 2, 5e-324, undefined, null, "7", 7n])
    yield* expectEchoed(upTo().with(1500, odd))
  const holed = upTo()
  delete holed[1500]
  yield* expectEchoed(holed)
})

onEveryTransport("every typed array gives its elements, and is left as it was", function* () {
  class Samples extends Float32Array {}
  const halves = listOf((n) => n / 2 - 300).with(1500, -0)
  const shared = new Float64Array(new SharedArrayBuffer(8 * halves.length))
  shared.set(halves)
  const types = [Int8Array, Uint8ClampedArray, Int16Array, Uint32Array, Float64Array, Samples, Buffer]
  const bigints = BigInt64Array.from(upTo(), (n) => 2n ** 60n - BigInt(n))
  for (const items of [...types.map((type) => type.from(halves)), shared, shared.subarray(7), bigints]) {
    yield* expectEchoed(items)
    expect(items.length).toBeGreaterThan(2000)
  }
})

onEveryTransport("objects keep their keys, in order, and their prototypes", function* () {
  const row = (n) => ({ z: n, 3: -n / 4, a: undefined, ["__proto__"]: { x: n }, tags: [n], at: { when: new Date(n) } })
  yield* expectEchoed(listOf(row))
  for (const odd of [{ y: 1, x: 2 }, { x: 1 }, { x: 1, y: 2, z: 3 }, { __proto__: null, x: 1, y: 2 }, [1, 2], null])
    yield* expectEchoed(listOf((n) => ({ x: n, y: n })).with(1500, odd))
  yield* expectEchoed(listOf(() => ({})))
})

onEveryTransport("a handle in a column works on the worker", function* () {
  const future = yield* Future.of(5)
  const items = listOf((n) => ({ n, future }), 100)
  const sums = yield* Parallel.map(items, async ({ n, future }) => n + (await future.get()), { batchSize })
  expect(sums).toEqual(listOf((n) => n + 5, 100))
})

onEveryTransport("an item of a typed array fails with its own index and value", function* () {
  const items = Float64Array.from(upTo(), (n) => n + 0.5)
  const work = (n) => (n === 1500.5 ? n.a.b : n)
  expect(yield* failure(TaskCrashed, Parallel.map(items, work, { batchSize }))).toMatchObject({ index: 1500 })
  const onError = (_error, item, index) => `${item} at ${index}`
  expect(yield* Parallel.map(items, work, { batchSize, onError })).toEqual([...items].with(1500, "1500.5 at 1500"))
  const sum = { batchSize, initial: 0, combine: (a, b) => a + b, onError: (_error, item) => -item }
  expect(yield* Parallel.reduce(items, work, sum)).toBe(2500 ** 2 / 2 - 2 * 1500.5)
})

onEveryTransport("a field that cannot be sent fails its own item, with its path", function* () {
  const row = (n) => ({ n, inner: { value: n === 1500 ? Symbol() : n } })
  for (const [items, work, path] of [
    [listOf(row), tasks.echo, "input.inner.value"],
    [upTo(), row, "result.inner.value"],
  ]) {
    const error = yield* failure(Unserializable, Parallel.map(items, work, { batchSize }))
    expect(error).toMatchObject({ index: 1500, path })
    const results = yield* Parallel.map(items, work, { batchSize, onError: () => null })
    expect(results).toEqual(listOf(row).with(1500, null))
  }
})

onEveryTransport("schemas apply to each item and result of a column", function* () {
  const points = listOf((n) => new tasks.Point({ x: n, y: -n }))
  const mirrored = points.map((point) => new tasks.Point({ x: point.length, y: point.x }))
  expect(yield* Parallel.map(points, tasks.mirror, { batchSize })).toStrictEqual(mirrored)
  const items = Float64Array.from(upTo()).with(1500, 0.5).with(1600, 3)
  const halves = yield* Parallel.map(items, tasks.halve, { batchSize, onError: (error) => error })
  const fits = Array.from(items, (n) => (n % 2 === 0 ? n / 2 : expect.any(InvalidValue)))
  expect(halves).toEqual(fits)
})

onEveryTransport(
  "a batch that is within the limits only when it is plain goes plain",
  function* () {
    const small = (n) => (n === 1 ? 0.5 : 1)
    expect(yield* Parallel.map(listOf(small), tasks.echo, { batchSize })).toEqual(listOf(small))
    const long = Parallel.range(0, 200_000)
    expect(yield* Parallel.map(long, small, { batchSize: 200_000 })).toEqual(listOf(small, 200_000))
    const deep = listOf((n) => ({ a: { b: n === 1500 ? { c: { d: n } } : n } }))
    expect(yield* failure(LimitExceeded, Parallel.map(deep, tasks.echo, { batchSize }))).toMatchObject({ index: 1500 })
  },
  { limits: { frameBytes: 2 ** 20, depth: 3 } },
)

onEveryTransport(
  "a worker of version 1 gets a packed batch plain, in parts if it is then too large",
  function* () {
    yield* Task.call(tasks.echo, null, { on: 2 })
    yield* withNode((node) => Effect.sync(() => (node.session(2).version = 1)))
    const before = yield* batchesOn(2)
    const items = listOf((n) => ({ ["long".repeat(25)]: n }), batchSize)
    expect(yield* Parallel.map(items, tasks.echo, { on: 2, batchSize })).toEqual(items)
    expect((yield* batchesOn(2)) - before).toBe(2)
  },
  { limits: { valueBytes: 60_000 } },
)

onIsolatedTransports(
  "the items of a typed array are still there for a retry, after their worker has died",
  function* () {
    expectWarnings(WORKER_LOST)
    const items = Float64Array.from(upTo(600), (n) => n + 0.5).with(300, 3)
    const options = { batchSize, retries: 1, onError: (error, item) => [error._tag, item] }
    expect(yield* Parallel.map(items, tasks.exitOnThree, options)).toEqual([...items].with(300, ["WorkerLost", 3]))
  },
  {},
)
