import { fileURLToPath } from "node:url"
import { Effect } from "effect"
import fc from "fast-check"
import { Cluster, Future, InvalidConfig, LimitExceeded, RemoteRef, Task, Tutti } from "tutti"
import { expect, test } from "vitest"
import { eventually, failure, onEveryTransport } from "../../runtime/test/harness.ts"
import { deserialize, serialize } from "../src/codec/codec.ts"
import { findAliases, joinAliases } from "../src/memory/aliases.ts"
import { SpillSpace } from "../src/memory/SpillSpace.ts"
import { weigh } from "../src/memory/weigh.ts"
import * as work from "./modules/graphs.js"

const LIMIT = 1_500_000

const numbers = (length) => Array.from({ length }, (_, n) => n)

const isEmpty = ({ heldBytes, spilledBytes }) => heldBytes + spilledBytes === 0

const results = Effect.gen(function* () {
  const futures = yield* Effect.forEach(numbers(12), (value) => Task.spawn(work.fill, { value }, { on: 2 }))
  yield* Effect.forEach(futures, Future.wait)
  expect((yield* work.statsOf(2)).spilledBytes).toBeGreaterThanOrEqual(12 * 8 * work.LENGTH - LIMIT)
  for (const on of [2, 3, 1, 3])
    expect(yield* Effect.forEach(futures, (it) => Task.call(work.last, it, { on }))).toEqual(numbers(12))
})

const references = Effect.gen(function* () {
  const make = (value) => RemoteRef.make(new Float64Array(work.LENGTH).fill(value), { on: 2, spill: true })
  const graph = yield* RemoteRef.empty({ on: 2, spill: true })
  const unsendable = yield* RemoteRef.empty({ on: 2, spill: true })
  yield* RemoteRef.compute(graph, (node) => ({ left: node, right: [node] }), { count: 0 })
  yield* RemoteRef.compute(unsendable, (n) => ({ get: () => n }), 5)
  const refs = yield* Effect.forEach(numbers(12), make)
  expect((yield* work.statsOf(2)).spilledBytes).toBeGreaterThanOrEqual(12 * 8 * work.LENGTH - LIMIT)
  const addInPlace = async (values) => void (values[values.length - 1] += await Promise.resolve(100))
  yield* Effect.forEach(refs, RemoteRef.use(addInPlace), { concurrency: "unbounded" })
  const expected = numbers(12).map((n) => n + 100)
  expect(yield* Effect.forEach(refs, (it) => Task.call(work.borrowLast, it, { on: 2 }))).toEqual(expected)
  expect(yield* Effect.forEach(refs, (it) => Task.call(work.last, it, { on: 3 }))).toEqual(expected)
  expect(yield* RemoteRef.use(graph, ({ left, right }) => ++left.count && right[0].count)).toBe(1)
  expect(yield* RemoteRef.use(unsendable, ({ get }) => get())).toBe(5)
})

onEveryTransport(
  "results and references go to disk past the limit, come back as they were, and leave nothing",
  function* () {
    expect([yield* Task.call(work.limit, undefined), yield* Cluster.memoryLimit]).toEqual([LIMIT, Infinity])
    for (const story of [results, references]) {
      const heldBytes = yield* Effect.scoped(Effect.andThen(story, Effect.all([work.statsOf(2), work.statsOf(3)])))
      for (const node of heldBytes) expect(node.heldBytes).toBeLessThanOrEqual(LIMIT)
      yield* eventually(Cluster.stats, ({ nodes }) => nodes.every(isEmpty))
    }
  },
  { memoryLimit: "1.5 MB" },
)

onEveryTransport(
  "a disk that takes nothing fails what has no room, and what was held is still there",
  function* () {
    yield* RemoteRef.use(yield* RemoteRef.make(1, { on: 2, spill: true }), (n) => n)
    const fill = (value) => Task.spawn(work.fill, { value }, { on: 2 })
    const held = yield* Effect.forEach([0, 1, 2], (value) => Effect.tap(fill(value), Future.wait))
    const error = yield* failure(LimitExceeded, Effect.flatMap(fill(3), Future.wait))
    expect(error.limit).toBe("memoryLimit")
    expect(error.message).toMatch(/Worker 2 .* 1.5 MB.*spilling.test.ts.*ENOTDIR.*spillDir/)
    yield* failure(LimitExceeded, RemoteRef.make(new Float64Array(work.LENGTH), { on: 2, spill: true }))
    expect((yield* Future.all(held)).map((it) => it[0])).toEqual([0, 1, 2])
    yield* Future.release(held[0])
    yield* Effect.flatMap(fill(4), Future.wait)
  },
  { workers: 1, memoryLimit: LIMIT, spillDir: `${fileURLToPath(import.meta.url)}/spill` },
)

test("a bad memoryLimit is refused, with what to write", async () => {
  for (const memoryLimit of ["lots", "8G", -1, 512]) {
    const error = await Effect.runPromise(failure(InvalidConfig, Tutti.settings({ memoryLimit })))
    expect(error.message).toMatch(/memoryLimit must be.*"8 GB"/)
  }
})

test("spilled values keep their bytes in a file that stays small, whatever is freed and whichever writes fail", () => {
  const steps = fc.array(fc.record({ length: fc.nat(9000), frees: fc.option(fc.nat()), fails: fc.nat(9) }))
  const property = fc.property(steps, (steps) => {
    const [content, live] = [new Uint8Array(200_000), []]
    let [isOpen, isFull, most] = [false, false, 0]
    const write = (data, offset) => {
      if (isFull && data.length > 100) throw new Error("ENOSPC")
      content.set(data, offset)
      expect(offset + data.length).toBeLessThanOrEqual(most)
    }
    const read = (into, offset) => into.set(content.subarray(offset, offset + into.length))
    const space = new SpillSpace(() => {
      isOpen = true
      return { write, read, close: () => (isOpen = false) }
    })
    for (const [step, { length, frees, fails }] of steps.entries()) {
      const value = Uint8Array.from({ length }, (_, at) => at * (step + 1))
      const payload = serialize(value, "value")
      most = Math.max(most, space.bytes + payload.size)
      isFull = fails === 0 && length > 100
      if (isFull) expect(() => space.write(payload)).toThrow("ENOSPC")
      else live.push([value, space.write(payload)])
      if (frees !== null) live.splice(frees % live.length, 1)[0]?.[1].free()
    }
    for (const [value, spilled] of live) {
      expect(Buffer.compare(deserialize(spilled.read()), value)).toBe(0)
      spilled.free()
    }
    expect([space.bytes, isOpen]).toEqual([0, false])
  })
  fc.assert(property, { seed: 1, numRuns: 60 })
})

test("an object that a value reaches in several ways is one object again after a round trip", () => {
  const [leaf, list] = [{ n: 1 }, [[]]]
  const value = { a: [list, leaf], map: new Map([[leaf, list]]), set: new Set([list[0], leaf]), z: { leaf } }
  const copy = deserialize(serialize(value, "value"))
  joinAliases(copy, findAliases(value))
  expect(copy).toEqual(value)
  const [newList, newLeaf] = copy.a
  expect([copy.map.get(newLeaf) === newList, copy.set.has(newList[0]), copy.z.leaf === newLeaf]).not.toContain(false)
})

test("a value's weight follows its size, and a cycle has one", () => {
  const rows = (count) => numbers(count).map((id) => ({ id, text: "x".repeat(100) }))
  expect(weigh({ data: new Float64Array(1e6) }) / 8e6).toBeCloseTo(1)
  expect(weigh(rows(10_000)) / weigh(rows(100))).toBeCloseTo(100, -1)
  expect(weigh(rows(10_000))).toBeGreaterThan(1e6)
  const ring = {}
  ring.next = ring
  expect(weigh(ring)).toBeLessThan(100)
})

test("what many rows share is weighed once", () => {
  const model = { weights: new Float64Array(1e6), names: numbers(1000).map((id) => ({ id })) }
  const own = weigh(numbers(100_000).map((id) => ({ id, model: 0 })))
  expect(weigh(numbers(100_000).map((id) => ({ id, model }))) / (own + weigh(model))).toBeCloseTo(1, 1)
})
