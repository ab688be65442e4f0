import fc from "fast-check"
import { expect, test } from "vitest"
import { cyclesIn, edgesAmong } from "../src/control/waitGraph.ts"

/** Activity `n` blocks the resource `n`, and waits for those that `targets[n]` lists. */
const edgesOf = (targets) =>
  edgesAmong(
    targets.map((list, id) => ({
      id,
      node: 2,
      name: String(id),
      blocks: [String(id)],
      waits: [{ id, what: "", resources: list.map(String), isBinding: true, millis: 0 }],
    })),
  )

const hasCycle = (targets) => {
  const left = new Set(targets.keys())
  for (let size = 0; size !== left.size; ) {
    size = left.size
    for (const id of left) if (!targets[id].some((target) => left.has(target))) left.delete(id)
  }
  return left.size > 0
}

test("cycles are found exactly where there are any, and share no activity", () => {
  const graphs = fc.array(fc.array(fc.nat(11), { maxLength: 2 }), { minLength: 1, maxLength: 12 })
  const property = fc.property(graphs, (targets) => {
    const cycles = cyclesIn(edgesOf(targets))
    expect(cycles.length > 0).toBe(hasCycle(targets))
    for (const cycle of cycles) cycle.forEach(({ to }, at) => expect(to).toBe(cycle[(at + 1) % cycle.length].from))
    const members = cycles.flat().map(({ from }) => from)
    expect(new Set(members).size).toBe(members.length)
  })
  fc.assert(property, { seed: 1, numRuns: 500 })
})

test("a ring that is longer than the engine's stack is found", () => {
  const size = 30_000
  expect(cyclesIn(edgesOf(Array.from({ length: size }, (_, id) => [(id + 1) % size])))[0]).toHaveLength(size)
})
