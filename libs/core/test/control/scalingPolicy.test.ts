import fc from "fast-check"
import { expect, test } from "vitest"
import { type Decision, type Range, ScalingPolicy } from "../../src/control/machine/ScalingPolicy.ts"

const STEP_MILLIS = 100

/** A cluster whose jobs queue for `queueMillis`. Its hosts are busy while there is a backlog, or if they are `pinned`. */
const cluster = (range: Partial<Range>, queueMillis = 0) => {
  const { threads = 1 } = range
  const policy = new ScalingPolicy({ min: 0, max: 8, threads, idleMillis: 5000, ...range })
  const decisions: Array<Decision & { at: number }> = []
  const pinned = new Set<number>()
  let queued: Array<{ at: number; size: number }> = []
  let hosts: Array<Array<number>> = []
  let now = 0
  let lastId = 1
  const coming = () => queued.reduce((sum, { size }) => sum + size, 0)
  const run = (millis: number, backlog: number) => {
    for (const until = now + millis; now < until; now += STEP_MILLIS) {
      for (const { at, size } of queued) if (at <= now) hosts.push(Array.from({ length: size }, () => ++lastId))
      queued = queued.filter(({ at }) => at > now)
      const seen = hosts.map((workers) => ({ workers, isIdle: backlog === 0 && !workers.some((id) => pinned.has(id)) }))
      const decision = policy.step(now, { backlog, coming: coming(), hosts: seen })
      if (decision) decisions.push({ ...decision, at: now })
      if (decision?._tag === "Withdraw") queued = []
      if (decision?._tag === "Release") hosts = hosts.filter(([first]) => !decision.workers.includes(first!))
      if (decision?._tag !== "Add") continue
      for (let left = decision.count; left > 0; left -= threads)
        queued.push({ at: now + queueMillis, size: Math.min(left, threads) })
    }
  }
  const fail = () => {
    queued = []
    policy.failed(now)
  }
  return { run, fail, decisions, pinned, coming, workers: () => hosts.flat() }
}

test("the first worker is asked for at once, and more only for a backlog that lasts", () => {
  const it = cluster({})
  it.run(100, 1)
  for (let burst = 0; burst < 10; burst++) {
    it.run(200, 0)
    it.run(300, 50)
  }
  expect(it.decisions).toEqual([{ _tag: "Add", count: 1, at: 0 }])
  it.run(1000, 50)
  expect(it.workers()).toHaveLength(8)
})

test("a queued job counts at its full size, however long it waits", () => {
  const it = cluster({ threads: 4, max: 100 }, Infinity)
  it.run(600_000, 6)
  expect(it.decisions).toEqual([{ _tag: "Add", count: 8, at: 0 }])
})

test("jobs that still wait when the work is done are withdrawn, once", () => {
  const it = cluster({}, Infinity)
  it.run(1000, 3)
  it.run(60_000, 0)
  expect(it.decisions).toMatchObject([{ _tag: "Add" }, { _tag: "Withdraw", at: 5900 }])
})

test("idle hosts go whole, down to the minimum, and one that owns something stays", () => {
  const it = cluster({ threads: 2, min: 3 })
  it.run(1000, 100)
  it.pinned.add(9)
  it.run(4900, 0)
  expect(it.workers()).toHaveLength(8)
  it.run(60_000, 0)
  expect(it.workers()).toEqual([2, 3, 8, 9])
})

test("launches that fail are tried less and less often", () => {
  const it = cluster({}, Infinity)
  for (let second = 0; second < 100; second++) {
    it.run(1000, 1)
    if (it.coming() > 0) it.fail()
  }
  expect(it.decisions.map(({ at }) => at / 1000)).toEqual([0, 6, 17, 38, 79])
})

test("under any load it stays within max, and gives nothing back soon after asking for more", () => {
  const phases = fc.array(fc.tuple(fc.integer({ min: 100, max: 8000 }), fc.constantFrom(0, 0, 1, 3, 1000)))
  const sizes = fc.record({ threads: fc.integer({ min: 1, max: 5 }), max: fc.integer({ min: 1, max: 20 }) })
  fc.assert(
    fc.property(sizes, fc.nat(20_000), phases, (range, queueMillis, phases) => {
      const it = cluster(range, queueMillis)
      for (const [millis, backlog] of phases) {
        it.run(millis, backlog)
        expect(it.workers().length + it.coming()).toBeLessThanOrEqual(range.max)
      }
      it.run(11_000, 0)
      expect([it.workers(), it.coming()]).toEqual([[], 0])
      let askedAt = -Infinity
      for (const { _tag, at } of it.decisions)
        if (_tag === "Add") askedAt = at
        else expect(at - askedAt).toBeGreaterThanOrEqual(5000)
    }),
    { seed: 1, numRuns: 100 },
  )
})
