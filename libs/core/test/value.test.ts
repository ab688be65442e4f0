import { InvalidValue, RemoteRef, Unserializable, Value } from "tutti"
import { expect, test } from "vitest"

test("a sendable value comes back equal from its bytes, large binary data included", () => {
  const large = Float64Array.from({ length: 10_000 }, (_, i) => i / 3)
  for (const value of [
    undefined,
    -0,
    "a",
    7n,
    new Map([[new Date(5), new Set([NaN])]]),
    { large, view: large.subarray(9) },
  ]) {
    const bytes = Value.toBytes(value)
    const back = Value.fromBytes(bytes)
    bytes.fill(0)
    expect(back).toEqual(value)
  }
  expect(Buffer.from(Value.toBytes({ a: [1, "b"] })).toString("hex")).toBe("81a1619201a162")
})

test("what has no meaning outside a running cluster is refused, with its path", () => {
  const shared = new Int32Array(new SharedArrayBuffer(4))
  expect(() => Value.toBytes({ shared }, "state")).toThrow(/^state.shared is shared memory, which cannot be stored/)
  expect(() => Value.toBytes([RemoteRef.named("x", 2)])).toThrow(/^value\[0\] is a handle/)
  expect(() => Value.toBytes(() => 1)).toThrow(Unserializable)
})

test("bytes that are cut short or run on are no value", () => {
  const bytes = Value.toBytes(["some", "text"])
  for (const bad of [[], bytes.subarray(0, -1), [...bytes, 0]])
    expect(() => Value.fromBytes(Uint8Array.from(bad))).toThrow(InvalidValue)
})
