import { readFileSync } from "node:fs"
import { Effect, Exit, Fiber, Scope } from "effect"
import { TestClock } from "effect/testing"
import { expect, test } from "vitest"
import { StoreFailed } from "../../src/base/Errors.ts"
import { awaitTerm } from "../../src/control/replicated/election.ts"
import { listsProcess } from "../../src/state/lease.ts"
import { memory } from "../../src/state/memory.ts"

const LEASE = 3000

const FAILED = Effect.fail(new StoreFailed({ message: "The store is down." }))

const electing = (body) =>
  Effect.gen(function* () {
    const { side } = yield* memory.open({}, { warn() {} })
    /** A candidate whose way to the store, and to the members, can be broken. */
    const stand = Effect.fnUntraced(function* (holder: string) {
      const it = { store: "up", isReachable: true, warnings: [], term: undefined, scope: yield* Scope.make() }
      const through = (step) =>
        Effect.suspend(() => ({ up: step, down: FAILED, mute: Effect.andThen(step, FAILED) })[it.store])
      const candidacy = {
        side: {
          read: (...at) => through(side.read(...at)),
          swap: (...at) => (it.isFull ? FAILED : through(side.swap(...at))),
        },
        holder,
        run: `run of ${holder}`,
        leaseMillis: LEASE,
        isReachable: () => it.isReachable,
        warn: (error) => it.warnings.push(error.message),
      }
      const won = Effect.map(Scope.provide(awaitTerm(candidacy), it.scope), (term) => (it.term = term))
      yield* Effect.forkChild(won, { startImmediately: true })
      return it
    })
    yield* Effect.gen(() => body(stand, side))
  }).pipe(Effect.scoped, Effect.provide(TestClock.layer()), Effect.runPromise)

test("the first candidate leads for as long as it renews, and the next soon after it resigns", () =>
  electing(function* (stand) {
    const [a, b] = [yield* stand("a"), yield* stand("b")]
    a.term.record({ lastId: 9, roster: ["host"] })
    yield* TestClock.adjust(5 * LEASE)
    expect([a.term.epoch, a.term.predecessor, b.term]).toEqual([1, undefined, undefined])
    yield* Scope.close(a.scope, Exit.void)
    yield* TestClock.adjust(LEASE / 10)
    expect(b.term).toMatchObject({ epoch: 2, run: "run of a", lastId: 9, roster: ["host"] })
    expect(b.term.predecessor).toEqual({ holder: "a", hasResigned: true })
  }))

test("of several candidates one takes a lease that has run out, and its old holder can record nothing", () =>
  electing(function* (stand) {
    const [a, b, c] = [yield* stand("a"), yield* stand("b"), yield* stand("c")]
    const deposed = yield* Effect.forkChild(a.term.deposed)
    a.store = "down"
    yield* TestClock.adjust(0.9 * LEASE)
    expect([b.term, c.term]).toEqual([undefined, undefined])
    yield* TestClock.adjust(3 * LEASE)
    expect([b.term, c.term].filter(Boolean)).toMatchObject([{ epoch: 2, predecessor: { hasResigned: false } }])
    let isStored = false
    a.term.record({ lastId: 100 }, () => (isStored = true))
    a.store = "up"
    yield* TestClock.adjust(LEASE)
    yield* Fiber.join(deposed)
    expect([isStored, a.warnings]).toEqual([false, ["The store is down."]])
  }))

test("an outage of the store, or a write whose answer is lost, changes no leader", () =>
  electing(function* (stand) {
    const [a, b] = [yield* stand("a"), yield* stand("b")]
    let isStored = false
    ;[a.store, b.store] = ["mute", "down"]
    a.term.record({ lastId: 5 }, () => (isStored = true))
    yield* TestClock.adjust(4 * LEASE)
    expect(isStored).toBe(false)
    a.store = b.store = "up"
    yield* TestClock.adjust(4 * LEASE)
    expect([isStored, b.term]).toEqual([true, undefined])
  }))

test("a holder that members cannot reach lets its lease run out, and such a candidate does not take it", () =>
  electing(function* (stand) {
    const [a, b] = [yield* stand("a"), yield* stand("b")]
    a.isReachable = b.isReachable = false
    yield* TestClock.adjust(3 * LEASE)
    expect(b.term).toBeUndefined()
    b.isReachable = true
    yield* TestClock.adjust(LEASE / 10)
    expect(b.term.epoch).toBe(2)
  }))

test("a store that takes no writes is warned of once", () =>
  electing(function* (stand) {
    const [a, b] = [yield* stand("a"), yield* stand("b")]
    a.isFull = b.isFull = true
    yield* TestClock.adjust(2 * LEASE)
    expect([a.warnings, b.warnings]).toEqual([["The store is down."], ["The store is down."]])
  }))

const fixture = readFileSync(new URL("fixtures/lease-1.json", import.meta.url), "utf8")

test("a lease of version 1 is taken over, with the fields that a later release has added", () =>
  electing(function* (stand, side) {
    yield* side.swap("control", "lease", undefined, Buffer.from(fixture.replace("{", '{"later":true,')))
    expect((yield* stand("a")).term).toMatchObject({ epoch: 5, lastId: 70, run: JSON.parse(fixture).run })
    const { value } = yield* side.read("control", "lease")
    expect(JSON.parse(Buffer.from(value).toString())).toMatchObject({ later: true, holder: "a" })
  }))

test("a lease of a later version is left alone", () =>
  electing(function* (stand, side) {
    yield* side.swap("control", "lease", undefined, Buffer.from(fixture.replace('"version":1', '"version":2')))
    const a = yield* stand("a")
    yield* TestClock.adjust(2 * LEASE)
    expect([a.term, a.warnings]).toEqual([undefined, [expect.stringContaining("a later release")]])
  }))

test("a lease vouches only for the processes of a roster that can be read", () => {
  const lease = JSON.parse(fixture)
  expect([12, 13, 14].map((process) => listsProcess(lease, process))).toEqual([true, true, false])
  expect([undefined, [12]].map((roster) => listsProcess({ ...lease, roster }, 12))).toEqual([false, false])
})
