/** The `layer` and the `state` of an actor's definition. */
import { Effect, Layer } from "effect"
import { Actor, StoreFailed, Task, TaskCrashed } from "tutti"
import { expect, test } from "vitest"
import { simulate } from "../../testing/test/simulate.ts"
import { failure, onEveryTransport } from "./harness.ts"
import { Overdrawn, Pool, Pooled, poolOfTask, released, Tally, Tidy, Unserved } from "./servedActors.js"

onEveryTransport("the actors and tasks of a worker share one build of their layer", function* () {
  const [one, two, far] = yield* Effect.forEach([2, 2, 3], (on) => Actor.spawn(Pooled, undefined, { on }))
  const id = yield* Task.call(poolOfTask, undefined, { on: 2 })
  expect(yield* Effect.all([one.ask.atStart(), one.ask.inEffect(), two.ask.inAsync()])).toEqual([id, id, id])
  expect(yield* far.ask.atStart()).not.toBe(id)
})

onEveryTransport("a layer that fails fails the start", function* () {
  expect((yield* failure(TaskCrashed, Actor.spawn(Unserved))).message).toContain("the database is down")
})

onEveryTransport(
  "async code keeps its state across incarnations, and a write that is refused or undone changes nothing",
  function* () {
    const tally = Actor.entity(Tally, "a")
    yield* tally.ask.set(5)
    expect(yield* tally.ask.add(2)).toBe(7)
    yield* failure(StoreFailed, tally.ask.set(0.5))
    yield* failure(Overdrawn, tally.ask.take(8))
    expect(yield* tally.ask.take(1)).toBe(6)
    yield* Actor.stop(tally)
    expect(yield* tally.ask.get()).toBe(6)
    yield* tally.ask.clear()
    expect(yield* tally.ask.get()).toBe(0)
    expect((yield* failure(StoreFailed, Actor.spawn(Tally))).message).toContain("Give Actor.spawn a `name`")
  },
)

test("a test replaces the layer of an actor, and of no other definition", () =>
  simulate({ workers: 1, layers: [[Pooled, Layer.succeed(Pool, { id: "fake" })]] }, function* () {
    expect(yield* Actor.entity(Pooled, "a").ask.inEffect()).toBe("fake")
    expect(yield* Task.call(poolOfTask, undefined)).not.toBe("fake")
  }))

test("a layer is released after the actors that use it", async () => {
  await simulate({ workers: 1 }, function* () {
    yield* Actor.entity(Tidy, "a").ask.ping()
  })
  expect(released).toEqual(["actor", "layer"])
})

test("a layer or a state of the wrong form is refused where it is defined", () => {
  expect(() => Actor.make("served/a", { layer: Effect.void }, () => ({}))).toThrow(/`layer` of "served\/a"/)
  expect(() => Actor.make("served/b", { state: 0 }, () => ({}))).toThrow(/needs its first value/)
})
