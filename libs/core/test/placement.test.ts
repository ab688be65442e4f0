import fc from "fast-check"
import { expect, test } from "vitest"
import { choose, chooseFrom, eligible } from "../src/cluster/placement.ts"
import { Pool } from "../src/cluster/Target.ts"

fc.configureGlobal({ seed: 1 })

const member = (id, more = {}) => ({ id, language: "javascript", labels: [], offers: [], ...more })

const capacity = (members, pending = {}) => ({
  isKnown: true,
  pendingCapacity: { coming: 0, isOpen: false, ...pending },
  takers: () => members,
})

const mixed = [member(4, { labels: ["gpu"] }), member(3, { language: "python", offers: ["fit"] }), member(2)]

test.each([
  ["JavaScript", { target: "any" }, [2, 4]],
  ["a name", { target: "any", needs: "fit" }, [3]],
  ["a label", { target: { label: "gpu" } }, [4]],
  ["a pool", { target: new Pool([2, 3], 1) }, [2]],
])("work that needs %s goes only to the workers that have it", (_, work, workers) => {
  expect(eligible({ name: "work", ...work }, capacity(mixed))).toEqual(workers)
})

test.each([
  [[], { target: "any" }, /No worker is left to run "work".*was killed/],
  [mixed, { target: "any", needs: "other" }, /No worker offers "work"/],
  [mixed, { target: { label: "big" } }, /No worker with the label "big"/],
  [[mixed[1]], { target: "any" }, /is JavaScript, and no worker runs that/],
])("work that no worker suits waits only while more may come (%#)", (members, needs, message) => {
  const work = { name: "work", ...needs }
  expect(eligible(work, capacity(members, { lastLoss: "Worker 2 was killed." })).message).toMatch(message)
  expect(eligible(work, capacity(members, { coming: 1 }))).toBeUndefined()
  expect(eligible(work, capacity(members, { isOpen: true }))).toBeUndefined()
  expect(eligible(work, { ...capacity(members), isKnown: false })).toBeUndefined()
})

test("work does not go to a worker that it avoids, and waits for the news that this one has gone", () => {
  const work = { name: "work", target: "any" }
  expect(eligible(work, capacity(mixed), 2)).toEqual([4])
  expect(eligible(work, capacity([member(2)]), 2)).toBeUndefined()
})

test("the least loaded is chosen, and of equals the first", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(3), { minLength: 1 }), (loads) => {
      expect(chooseFrom([...loads.keys()], (worker) => loads[worker])).toBe(loads.indexOf(Math.min(...loads)))
    }),
  )
})

test("a sample counts only the candidates that can take the work", () => {
  const among = (loads) =>
    choose({
      sampleSize: 2,
      first: () => 0,
      after: (index) => (index + 1 < loads.length ? index + 1 : undefined),
      loadOf: (index) => loads[index],
    })
  expect(among([undefined, 5, undefined, 4, 1])).toBe(3)
  expect(among([undefined, undefined])).toBeUndefined()
})
