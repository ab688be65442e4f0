import { Effect } from "effect"
import { InvalidValue, Task } from "tutti"
import { SharedArray } from "tutti/data"
import { expect, test } from "vitest"
import { failure } from "../../../runtime/test/harness.ts"
import { inProcess } from "./ground.ts"
import { rangeOf } from "./sharedTasks.ts"

inProcess("localRange gives each index to one worker", function* () {
  const ranges = (length, on?) =>
    Effect.map(Task.everywhere(rangeOf, { length, on }, { on: [1, 2, 3] }), (all) => all.map(Object.values))
  expect((yield* ranges(7)).join(" ")).toBe("0,0 0,3 3,5")
  expect((yield* ranges(1)).join(" ")).toBe("0,0 0,1 1,1")
  expect((yield* ranges(4, [3, 1])).join(" ")).toBe("2,4 0,0 0,2")
  yield* failure(InvalidValue, SharedArray.localRange(-1))
  yield* failure(InvalidValue, SharedArray.localRange(4, { on: [] }))
})

test("add returns the value before, and gets past NaN and -0", () => {
  for (const type of [Float64Array, Float32Array]) {
    const array = SharedArray.make(type, 3)
    array.set([1.5, NaN, -0])
    expect([0, 1, 2].map((index) => SharedArray.add(array, index, 0.25))).toEqual([1.5, NaN, -0])
    expect([...array]).toEqual([1.75, NaN, 0.25])
  }
})

test("a bad class, length, index or amount is refused", () => {
  expect(() => SharedArray.make(Array, 1)).toThrow(/class of a typed array/)
  for (const length of [-1, 1.5, NaN, "2"]) expect(() => SharedArray.make(Int8Array, length)).toThrow(InvalidValue)
  const view = SharedArray.make(Float64Array, 4).subarray(1, 3)
  for (const index of [-1, 2, 0.5]) expect(() => SharedArray.add(view, index, 1)).toThrow(/has 2 elements/)
  expect(() => SharedArray.add(view, 0, "1")).toThrow(InvalidValue)
  expect([...new Float64Array(view.buffer)]).toEqual([0, 0, 0, 0])
})
