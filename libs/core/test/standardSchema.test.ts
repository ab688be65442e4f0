import { Effect, Stream } from "effect"
import { Actor, Channel, InvalidValue, Parallel, StoreFailed, Task, TaskCrashed, Topic } from "tutti"
import { expect } from "vitest"
import { failure, onEveryTransport } from "../../runtime/test/harness.ts"
import { Basket, countTo, doubled, halve, lengthOf, Order, order, putInto, refuse, slow } from "./modules/zod.js"

const invalid = (effect) => Effect.map(failure(InvalidValue, effect), ({ message }) => message)

onEveryTransport("zod checks a task's values, and the receiver gets what it gives back, once", function* () {
  expect(yield* Task.call(order, { item: " tea " })).toEqual({ item: "tea", count: 1 })
  expect(yield* Parallel.map(["a", "four"], lengthOf)).toEqual([1, 4])
  expect(yield* Parallel.map([1, 2], doubled)).toEqual([2, 4])
  expect(yield* invalid(Task.call(order, { item: "tea", count: 0 }))).toMatch(
    /^The input of "order" does not fit its schema: Too small.*\n {2}at \["count"\]$/,
  )
  expect(yield* invalid(Parallel.map([2, 3], halve))).toMatch(/^At item 1: The result of "halve" does not fit/)
  expect(yield* Stream.runCollect(Task.stream(countTo, 2))).toEqual([1, 2])
  expect(yield* invalid(Stream.runDrain(Task.stream(countTo, 3)))).toMatch(/^The item of "countTo"/)
  expect(yield* invalid(Task.call(slow, "a"))).toMatch(/its check is async/)
})

onEveryTransport("an error that fits a zod schema is declared, and any other is a crash", function* () {
  expect(yield* Effect.flip(Task.call(refuse, "sold out"))).toEqual({ code: "sold out" })
  yield* failure(TaskCrashed, Task.call(refuse, "closed"))
})

onEveryTransport("a reduction refuses a schema that would change its results each time they travel", function* () {
  const sum = { initial: 0, combine: (a, b) => a + b }
  expect(yield* Parallel.reduce([2, 4, 6], halve, sum)).toBe(6)
  expect(yield* invalid(Parallel.reduce([1, 2, 3], doubled, sum))).toMatch(/would be changed by its schema/)
})

onEveryTransport("zod checks the items of channels and topics", function* () {
  const channel = yield* Channel.make({ capacity: 2, item: Order })
  yield* Channel.put(channel, { item: "tea" })
  yield* Task.call(putInto, { channel, item: { item: "jam", count: 2 } })
  expect(yield* Channel.takeUpTo(channel, 2)).toEqual([
    { item: "tea", count: 1 },
    { item: "jam", count: 2 },
  ])
  expect(yield* invalid(Task.call(putInto, { channel, item: { item: 1 } }))).toMatch(/does not fit its schema/)
  expect(yield* invalid(Task.call(putInto, { channel, item: { item: "tea" } }))).toMatch(/would be changed/)
  expect(yield* invalid(Topic.publish(Topic.make("orders", Order), {}))).toMatch(/^The item of "orders"/)
})

onEveryTransport(
  "zod checks an actor's key, messages, replies and state",
  function* () {
    const basket = Actor.entity(Basket, "ann")
    expect(yield* basket.ask.add({ item: "tea" })).toEqual([{ item: "tea", count: 1 }])
    expect(yield* invalid(basket.ask.add({}))).toMatch(/^The message of /)
    expect(yield* invalid(Actor.entity(Basket, "a").ask.count())).toMatch(/^The key of /)
    const dropped = yield* failure(StoreFailed, basket.ask.addUnchecked({ item: "jam", count: 1, note: "lost" }))
    expect(dropped.message).toMatch(/would be changed by its schema/)
    yield* Actor.stop(basket)
    expect(yield* basket.ask.count()).toBe(1)
    yield* basket.ask.add({ item: "jam", count: 9 })
    expect(yield* invalid(basket.ask.count())).toMatch(/^The reply of /)
  },
  { store: "memory", workers: 1 },
)
