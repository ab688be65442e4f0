import { runInNewContext } from "node:vm"
import * as fc from "fast-check"
import { describe, expect, test } from "vitest"
import { defaultLimits } from "../src/base/Limits.ts"
import { deserialize, serialize, toBytes } from "../src/codec/codec.ts"
import { copyElements, ListBuilder, MIN_PACKED_LENGTH, pack, toArray } from "../src/codec/columns.ts"
import { deserializeList, serializePacked, serializePlain } from "../src/parallel/lists.ts"

const seeded = { seed: 1, numRuns: 300 }

const listOf = (make, length = MIN_PACKED_LENGTH) => Array.from({ length }, (_, n) => make(n))

const EDGES = [0, -0, 255, 256, 65_535, 65_536, -1, 2 ** 31 - 1, 2 ** 31, -(2 ** 31), -(2 ** 31) - 1, 2 ** 53, NaN]

const number = fc.oneof(fc.constantFrom(...EDGES), fc.nat(300), fc.integer(), fc.double())

const key = fc.oneof(fc.constantFrom("__proto__", "constructor", "length", "", "0", "7", "\ud800"), fc.string())

const anything = fc.anything({ maxDepth: 1, withBigInt: true, withDate: true, withNullPrototype: true })

/** Makes arbitraries, each of which makes values of one kind: that is what packs. */
const { kind } = fc.letrec((tie) => ({
  kind: fc.oneof(
    { maxDepth: 5 },
    fc.constantFrom(number, fc.nat(255), fc.nat(65_535), fc.integer(), fc.string(), anything),
    fc
      .array(fc.tuple(key, tie("kind")), { maxLength: 3 })
      .map((fields) => fc.tuple(...fields.map(([name, value]) => value.map((it) => [name, it]))))
      .map((entries) => entries.map(Object.fromEntries)),
  ),
}))

const reversed = (value) => Object.fromEntries(Object.entries(Object(value)).reverse())

const spoilers = [
  () => {},
  (list, at) => delete list[at],
  (list, at) => (list[at] = reversed(list[at])),
  (list, at) => (list[at] = { ...list[at], more: undefined }),
  (list, at) => (list[at] = Object.assign(Object.create(null), list[at])),
  ...[undefined, null, {}, ...EDGES].map((odd) => (list, at) => (list[at] = odd)),
]

/** Lists of one kind, half of them with one value that is not. */
const lists = fc
  .tuple(
    kind.chain((value) => fc.array(value, { minLength: MIN_PACKED_LENGTH, maxLength: MIN_PACKED_LENGTH + 4 })),
    fc.oneof(fc.constant(spoilers[0]), fc.constantFrom(...spoilers)),
    fc.nat(MIN_PACKED_LENGTH - 1),
  )
  .map(([list, spoil, at]) => {
    spoil(list, at)
    return list
  })

/** The bytes tell apart all that the codec does: -0, the order of keys, and prototypes. */
const expectSame = (actual, expected) => expect(toBytes(actual)).toEqual(toBytes(expected))

describe("packing", () => {
  test("a list arrives packed exactly as it does plain", () => {
    let packedLists = 0
    const arrivesSame = (list) => {
      const packed = serializePacked(list, defaultLimits)
      if (!packed) return
      packedLists++
      expectSame(toArray(deserializeList(packed, list.length)), deserialize(serialize(list, "list")))
    }
    fc.assert(fc.property(lists, arrivesSame), seeded)
    expect(packedLists).toBeGreaterThan(seeded.numRuns / 4)
  })

  test("a list is refused for its depth packed exactly where it is plain", () => {
    const list = listOf((n) => ({ outer: { inner: n } }))
    const outcomes = [1, 2].map((depth) => serializePacked(list, { ...defaultLimits, depth }) !== undefined)
    expect(outcomes).toEqual([false, true])
    expect(() => serializePlain(list, "list", { ...defaultLimits, depth: 1 })).toThrow("nested too deeply")
    expect(serializePlain(list, "list", { ...defaultLimits, depth: 2 })).toBeDefined()
  })

  test.each([
    [255, Uint8Array],
    [256, Uint16Array],
    [65_536, Int32Array],
    [-1, Int32Array],
    [2 ** 31, Float64Array],
    [-0, Float64Array],
    [0.5, Float64Array],
  ])("numbers beside %d take the narrowest type that holds it", (last, Type) => {
    expect(pack([0, last])).toStrictEqual(Type.of(0, last))
  })

  test("objects of one shape become one object of columns", () => {
    expect(pack([1, 2].map((id) => ({ id, name: `n${id}`, at: { x: id / 2 } })))).toStrictEqual({
      id: Uint8Array.of(1, 2),
      name: ["n1", "n2"],
      at: { x: Float64Array.of(0.5, 1) },
    })
  })

  test("a getter is read once, whether its list packs or not", () => {
    for (const last of [{ n: 0 }, { other: 0 }]) {
      let reads = 0
      const list = [...listOf(() => Object.defineProperty({}, "n", { enumerable: true, get: () => ++reads })), last]
      const serialized = serializePacked(list, defaultLimits) ?? serializePlain(list, "list", defaultLimits)
      expect(deserializeList(serialized, list.length)).toEqual([...listOf((n) => ({ n: n + 1 })), last])
    }
  })

  test("a cycle is left for the plain form to name", () => {
    const cyclic = (n) => {
      const item = { n, self: {} }
      item.self = item
      return item
    }
    expect(serializePacked(listOf(cyclic), defaultLimits)).toBeUndefined()
  })

  test.each([
    ["a short array", [1]],
    ["a long typed array", new Float64Array(3)],
    ["uneven columns", { a: [1, 2], b: [1] }],
    ["no columns", {}],
    ["a field that is no column", { a: 2 }],
    ["a view that has no elements", new DataView(new ArrayBuffer(2))],
    ["too many levels", { a: { a: { a: { a: { a: [1, 2] } } } } }],
  ])("%s is refused as a batch of two", (_, column) => {
    expect(() => deserializeList(serialize(column, "column"), 2)).toThrow("Its sender broke the protocol")
  })
})

test("a builder gives back what it was given, in any order", () => {
  const filled = (values, order) => {
    const builder = new ListBuilder(values.length)
    for (const index of order) builder.set(index, values[index])
    expectSame(toArray(builder.slice(0, values.length - 1)), values.slice(0, -1))
    expect(builder.get(values.length - 1)).toBe(values.at(-1))
  }
  const withOrder = lists.chain((values) =>
    fc.tuple(fc.constant(values), fc.shuffledSubarray([...values.keys()], { minLength: values.length })),
  )
  fc.assert(
    fc.property(withOrder, ([values, order]) => filled(values, order)),
    seeded,
  )
})

test("elements are copied to a built-in class and to memory of their own", () => {
  class Samples extends Int16Array {}
  const shared = new Int16Array(new SharedArrayBuffer(8), 2)
  shared.set([1, 2, 3])
  for (const source of [Samples.of(1, 2, 3), shared, runInNewContext("Int16Array.of(1, 2, 3)")]) {
    const copy = copyElements(source, 1, 2)
    source.fill(0)
    expect([copy, copy.buffer instanceof ArrayBuffer]).toStrictEqual([Int16Array.of(2, 3), true])
  }
})
