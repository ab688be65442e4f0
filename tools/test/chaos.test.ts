import { expect, test } from "vitest"
import { trendsOf } from "../chaos/growth.ts"

const grown = (heapMiB: (at: number) => number): Array<string> => {
  const usage = { heapMiB: 30, processMiB: 150, descriptors: 30 }
  const sample = (at: number) => ({ controller: usage, worker: { ...usage, heapMiB: heapMiB(at) }, handles: 0 })
  return trendsOf(Array.from({ length: 40 }, (_, at) => sample(at))).flatMap(({ name, hasGrown }) =>
    hasGrown ? name : [],
  )
}

test("a steady rise is growth, but warming up and peaks are not", () => {
  expect(grown((at) => 30 + at / 2)).toEqual(["spared worker's heap, MiB"])
  expect(grown((at) => 30 + Math.min(at, 10))).toEqual([])
  expect(grown((at) => 30 + (at % 2) * at)).toEqual([])
})

test("too few samples are not taken for no growth", () => {
  expect(() => trendsOf([])).toThrow("too few")
})
