import { expect, test } from "vitest"
import { trendsOf } from "../chaos/growth.ts"
import { Identities } from "../chaos/replicas/Identities.ts"

const grown = (heapMiB: (at: number) => number): Array<string> => {
  const usage = { heapMiB: 30, processMiB: 150, descriptors: 30 }
  const sample = (at: number) => ({ program: usage, worker: { ...usage, heapMiB: heapMiB(at) }, handles: 0 })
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

test("an id or an epoch that passes to another is caught, and a deposed coordinator that still answers is not", () => {
  const identities = new Identities()
  const node = (id: number, pid: number) => identities.hear({ kind: "node", id, pid })
  const coordinator = (epoch: number, pid: number, since = 0, run = "first") =>
    identities.hear({ kind: "coordinator", run, epoch, pid, since })
  const fine = [node(2, 100), node(3, 100), node(2, 100), coordinator(1, 100), coordinator(2, 200), coordinator(1, 100)]
  expect([fine.filter(Boolean), identities.latest?.pid]).toEqual([[], 200])
  expect(node(2, 200)).toMatch("The id 2 was given to process 100, and again to process 200")
  expect(coordinator(1, 200)).toMatch("Epoch 1 has had two coordinators")
  expect(coordinator(2, 200, 5)).toMatch("Epoch 2 has had two coordinators")
  expect(coordinator(3, 300, 0, "second")).toMatch("has begun the cluster anew")
})
