import { Effect } from "effect"
import { Channel, Future, InvalidValue, RefReleased, Task } from "tutti"
import { expect } from "vitest"
import { eventually, failure, onEveryTransport } from "../../runtime/test/harness.ts"
import * as work from "./modules/graphs.js"

const made = (value, options) => Effect.tap(Task.spawn(work.fill, value, options), Future.wait)

onEveryTransport("a value has no location until it is ready, and then has each node that holds it", function* () {
  const future = yield* Future.make()
  expect(yield* Future.location(future)).toEqual([])
  yield* Future.complete(future, new Float64Array(work.LENGTH))
  expect(yield* Future.location(future)).toEqual([1])
  yield* Task.call(work.last, future, { on: 3 })
  expect(yield* Future.location(future)).toEqual([1, 3])
})

onEveryTransport("threads hold a very large value once, and what they send on is a copy", function* ({ transport }) {
  const future = yield* Future.of(new Float64Array(1_000_000).fill(3))
  const isNear = transport === "threads" || transport === "in-process"
  if (isNear) expect(yield* Task.everywhere(work.isShared, future)).toEqual([true, true])
  const whole = yield* Task.call((future) => future.get(), future)
  for (const value of [whole, yield* Future.get(future)]) {
    expect(value.buffer).toBeInstanceOf(ArrayBuffer)
    expect([value.length, value.at(-1)]).toEqual([1_000_000, 3])
  }
  const bare = yield* Future.of(new ArrayBuffer(5_000_000))
  expect(yield* Task.call(async (it) => (await it.get()) instanceof ArrayBuffer, bare)).toBe(true)
})

onEveryTransport("a reader that changes a result in place does not change what others get", function* () {
  for (const recompute of [false, true]) {
    const future = yield* made({ value: 1 }, { on: 2, recompute })
    yield* Task.call(async (future) => void (await future.get()).fill(9), future, { on: 2 })
    expect(yield* Task.call(work.last, future, { on: 3 })).toBe(1)
  }
})

onEveryTransport("a released future is freed everywhere, and is an error from then on", function* () {
  const future = yield* made({ value: 1 }, { on: 2 })
  yield* Task.everywhere(work.last, future)
  yield* Task.call(work.release, future, { on: 3 })
  yield* Future.release(future)
  yield* eventually(work.total("heldBytes"), (bytes) => bytes === 0)
  yield* failure(RefReleased, Future.get(future))
  yield* failure(
    RefReleased,
    Task.call((future) => Future.get(future), future),
  )
  yield* failure(InvalidValue, Future.release(1))
})

onEveryTransport("a release waits for the calls that were made with the future", function* () {
  for (const recompute of [false, true]) {
    const chain = yield* work.chainOf(4, { recompute })
    yield* Effect.forEach(chain.slice(0, -1), Future.release)
    expect(yield* Task.call(work.last, chain.at(-1))).toBe(3)
    if (recompute) expect(yield* Future.location(chain[2])).toEqual([])
    else yield* failure(RefReleased, Future.location(chain[2]))
  }
})

onEveryTransport("a released result is computed again, through the stages that were released too", function* () {
  const runs = yield* Channel.make({ capacity: 20 })
  const stage = (name, input?) => Task.spawn(work.noted, { name, runs, input }, { recompute: true })
  const a = yield* stage("a")
  const b = yield* stage("b", a)
  const c = yield* stage("c", b)
  yield* Future.wait(c)
  yield* Effect.forEach([b, c], Future.release)
  expect([yield* Future.isReady(c), yield* Future.location(c)]).toEqual([true, []])
  expect((yield* Future.get(c)).at(-1)).toBe(2)
  yield* Channel.put(runs, "end")
  expect(yield* Effect.replicateEffect(Channel.take(runs), 6)).toEqual(["a", "b", "c", "b", "c", "end"])
  expect(yield* Future.location(b)).toEqual([])
  expect(yield* Future.location(c)).toHaveLength(1)
})

onEveryTransport("a small result is computed again too", function* () {
  const future = yield* Task.spawn((n) => n + 1, 1, { recompute: true })
  yield* Future.wait(future)
  yield* Future.release(future)
  expect(yield* Future.location(future)).toEqual([])
  expect(yield* Future.all([future])).toEqual([2])
})

onEveryTransport("a result whose input is gone cannot be computed again, and says so", function* () {
  const input = yield* made({ value: 1 }, {})
  const result = yield* Effect.tap(Task.spawn(work.addOne, input, { recompute: true }), Future.wait)
  yield* Effect.forEach([input, result], Future.release)
  expect((yield* failure(RefReleased, Future.get(result))).message).toMatch(
    /"graphs\/addOne".*cannot be computed again/,
  )
})

onEveryTransport("with recompute a result stays on its worker, even with retries and after a read", function* () {
  const future = yield* made({ value: 4 }, { on: 2, retries: 2, recompute: true })
  expect((yield* Future.get(future))[0]).toBe(4)
  expect(yield* Future.location(future)).toEqual([2])
  expect((yield* work.statsOf(1)).heldBytes).toBe(0)
  expect(yield* Future.location(yield* made({ value: 4 }, { on: 2, retries: 2 }))).toEqual([1])
})

onEveryTransport("a primitive value reaches a call as it is", function* () {
  const values = [undefined, null, false, -0, Number.NaN, 2 ** 53, "", "é\ud800"]
  const futures = yield* Effect.forEach(values, (value) => Future.of(value))
  expect(yield* Task.call((all) => Promise.all(all.map((it) => it.get())), futures)).toEqual(values)
})
