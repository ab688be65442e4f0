import fc from "fast-check"
import { describe, expect, test } from "vitest"
import { Allocator } from "../src/resources/Allocator.ts"
import { Supply } from "../src/resources/Supply.ts"

/** A host on one machine, which has 4 CPUs and that many GPUs. */
const found = (host, gpus = 2) => ({
  host,
  cpus: { id: "cpus", amount: 4 },
  memory: { id: "memory", amount: 100 },
  gpus: Array.from({ length: gpus }, (_, at) => ({ id: `uuid ${at}`, name: String(at) })),
})

const books = (...supplies) => {
  const allocator = new Allocator(0)
  supplies.forEach((supply, at) => allocator.supplies.set(2 + at, supply))
  const bookings = new Map()
  return {
    allocator,
    claim(name, demand, { within = [], ...rest } = {}) {
      const workers = [...allocator.supplies.keys()]
      const above = within.map((caller) => bookings.get(caller).award.grant.id)
      bookings.set(name, allocator.add({ name, demand, priority: 0, workers, within: above, ...rest }))
    },
    award: (name) => bookings.get(name).award,
    end: (name) => allocator.release(bookings.get(name).award.grant.id),
    step(now = 0, mayImprove = false) {
      const { granted, tooLarge, deadlocked } = allocator.step(now, () => mayImprove)
      const named = (all, verdict) => all.map(({ order }) => order.name + verdict)
      return [...named(granted, ""), ...named(tooLarge, " is too large"), ...named(deadlocked, " is deadlocked")]
    },
  }
}

describe("what hosts share", () => {
  test("those of one machine share what they have found, and each has what was declared", () => {
    const { claim, step, award } = books(...["a", "b"].map((host) => new Supply(found(host, 1), { licences: 1 })))
    for (const name of "123") claim(`gpu ${name}`, { gpus: 1 })
    for (const name of "123") claim(`licence ${name}`, { licences: 1 })
    expect(step()).toEqual(["gpu 1", "licence 1", "licence 2"])
    expect(["gpu 1", "licence 1", "licence 2"].map((name) => award(name).workers)).toEqual([[2, 3], [2], [3]])
  })

  test("declared GPUs limit those that were found, which no two hosts are given", () => {
    const { claim, step, award } = books(...["a", "b"].map((host) => new Supply(found(host, 4), { gpus: 1 })))
    for (const name of "abc") claim(name, { gpus: 1 })
    expect(step()).toEqual(["a", "b"])
    expect([award("a").grant.gpus, award("b").grant.gpus]).toEqual([["0"], ["1"]])
  })

  test("shares fill one device before the next, to the last tenth", () => {
    const { claim, step, award } = books(new Supply(found("a")))
    for (let name = 0; name < 10; name++) claim(name, { gpus: 0.1 })
    claim("whole", { gpus: 1 })
    expect(step()).toHaveLength(11)
    expect(award("whole").grant.gpus).toEqual(["1"])
  })

  test("a guest keeps its first devices, and the next guest is given others", () => {
    const { claim, step, award, end } = books(...["a", "b"].map((host) => new Supply(found(host), {}, true)))
    const run = (name, workers) => {
      claim(name, { gpus: 1 }, { workers })
      step()
      end(name)
      return award(name).grant.gpus
    }
    expect([run("a", [2]), run("b", [3]), run("c", [3]), run("d", [2])]).toEqual([["0"], ["1"], ["1"], ["0"]])
    claim("both", { gpus: 2 })
    expect(step()).toEqual(["both is too large"])
  })
})

describe("a large claim", () => {
  const withLargeWaiting = () => {
    const all = books(new Supply(found("a")))
    all.claim("holder", { cpus: 2 })
    all.claim("large", { cpus: 4 })
    all.claim("small", { cpus: 1 })
    expect(all.step()).toEqual(["holder"])
    return all
  }

  test("is not starved by later small ones, and holds up none that needs something else", () => {
    const { claim, step, end } = withLargeWaiting()
    claim("other", { gpus: 1 })
    expect(step(999)).toEqual(["other"])
    end("holder")
    expect(step(999)).toEqual(["large"])
  })

  test("lets them pass after a while, since the holder may wait for one, and then holds out for longer", () => {
    const { claim, step, end } = withLargeWaiting()
    expect(step(1000)).toEqual(["small"])
    end("small")
    claim("next", { cpus: 1 })
    expect(step(1000)).toEqual(["next"])
    end("holder")
    claim("last", { cpus: 1 })
    expect([step(1000), step(2999), step(3000)]).toEqual([[], [], ["last"]])
  })

  test("never holds up the holder's nested work, nor a higher priority", () => {
    const { claim, step } = withLargeWaiting()
    claim("nested", { cpus: 1 }, { within: ["holder"] })
    claim("urgent", { cpus: 1 }, { priority: 1 })
    expect(step()).toEqual(["urgent", "nested"])
  })
})

test("nested claims wait while any holder can end, and the one that closes the cycle is refused", () => {
  const { claim, step } = books(new Supply(found("a")))
  for (const name of "ab") claim(name, { gpus: 1 })
  step()
  claim("in a", { gpus: 1 }, { within: ["a"] })
  expect(step()).toEqual([])
  claim("in b", { gpus: 1 }, { within: ["b"] })
  expect(step(0, true)).toEqual([])
  expect(step()).toEqual(["in b is deadlocked"])
})

test("in any order of claims and ends, nothing is overbooked and every claim is served", () => {
  const demands = [{ cpus: 1 }, { cpus: 3 }, { gpus: 0.5, cpus: 1 }, { gpus: 2 }, { gpus: 1, licences: 1 }]
  const limitOf = (id) => (id === "cpus" ? 4 : 1)
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(demands.length + 1), fc.nat(2)), { maxLength: 60, size: "max" }), (events) => {
      const { allocator, claim, step } = books(...["a", "b"].map((host) => new Supply(found(host), { licences: 1 })))
      const end = (at) => allocator.release([...allocator.grants.keys()][at])
      events.forEach(([kind, choice], at) => {
        if (demands[kind]) claim(at, demands[kind], { priority: choice })
        else end(choice)
        expect(step(400 * at).join()).not.toMatch(/ is /)
        for (const { draws } of allocator.grants.values())
          for (const [id] of draws) expect(allocator.usage(id)).toBeLessThanOrEqual(limitOf(id))
      })
      for (; allocator.grants.size > 0; step(400 * events.length)) end(0)
      expect(allocator.waiting).toEqual([])
    }),
    { seed: 1 },
  )
})
