import { Cause, Effect, Exit, Fiber, Stream } from "effect"
import { Channel, Cluster, Future, InvalidValue, Parallel, RefReleased, RemoteRef, Task, TaskCrashed } from "tutti"
import { expect } from "vitest"
import { eventually, failure, onEveryTransport } from "../../runtime/test/harness.ts"
import { expectWarnings } from "../../runtime/test/warnings.ts"
import * as tasks from "./modules/tasks.js"

onEveryTransport("a spawned task's result can be read many times, and anywhere", function* () {
  const future = yield* Task.spawn(tasks.echo, { answer: 42 }, { on: 2 })
  yield* Future.wait(future)
  expect(yield* Future.isReady(future)).toBe(true)
  expect([yield* Future.get(future), yield* Future.get(future)]).toEqual([{ answer: 42 }, { answer: 42 }])
  expect(yield* Task.everywhere(tasks.readFuture, future)).toEqual([{ answer: 42 }, { answer: 42 }])
  expect(
    yield* Task.call(async ({ deep }) => (await deep.get("key").get()).answer, { deep: new Map([["key", future]]) }),
  ).toBe(42)
})

onEveryTransport("an empty future is completed once, from anywhere", function* () {
  const future = yield* Future.make()
  const reader = yield* Task.spawn(tasks.readFuture, future, { on: 3 })
  expect(yield* Future.isReady(future)).toBe(false)
  expect(yield* Task.call(tasks.completeFuture, { future, value: "first" }, { on: 2 })).toBe(true)
  expect(yield* Future.complete(future, "second")).toBe(false)
  expect(yield* Future.get(reader)).toBe("first")
  expect(yield* Future.complete(reader, "forged")).toBe(false)
})

onEveryTransport("a large result stays on its worker until it is read", function* () {
  const future = yield* Task.spawn((length) => new Float64Array(length).fill(1), 100_000, { on: 2 })
  yield* Future.wait(future)
  expect((yield* Cluster.stats).nodes.find(({ id }) => id === 2).handles).toBe(1)
  expect(yield* Task.call(async (future) => (await future.get()).length, future, { on: 3 })).toBe(100_000)
  expect(yield* Future.get(future)).toHaveLength(100_000)
})

onEveryTransport("a value that every item needs travels to each worker once", function* () {
  const table = yield* Future.of({ rows: new Float64Array(50_000) })
  const isFirstSight = async (table) => {
    const value = await table.get()
    return !value.seen && Object.assign(value, { seen: true }).seen
  }
  const sights = yield* Parallel.map(
    Array.from({ length: 200 }, () => table),
    isFirstSight,
  )
  expect(sights.filter(Boolean).length).toBeLessThanOrEqual(2)
})

onEveryTransport("a future's classes and declared errors are restored on any node", function* () {
  const point = yield* Task.spawn(tasks.mirror, new tasks.Point({ x: 0, y: 4 }), { on: 2 })
  expect(yield* Task.call(tasks.lengthOfFuture, point, { on: 3 })).toBe(4)
  const failed = yield* Task.spawn(tasks.capped, 11)
  yield* failure(tasks.TooBig, Future.get(failed))
  yield* failure(tasks.TooBig, Future.wait(failed))
  expect(yield* Task.call((future) => future.get().catch((error) => error.constructor.name), failed)).toBe("TooBig")
})

onEveryTransport("all waits for every future, and holds every failure", function* () {
  const futures = yield* Effect.all([
    Task.spawn(tasks.explode, 0),
    Task.spawn(tasks.square, 2),
    Task.spawn(tasks.capped, 11),
  ])
  const exit = yield* Effect.exit(Future.all(futures))
  expect(exit.cause.reasons.map(({ error }) => error._tag)).toEqual(["TaskCrashed", "TooBig"])
})

onEveryTransport("interrupting a future, or closing its scope, stops its task", function* () {
  const events = yield* Channel.make({ capacity: 2 })
  const future = yield* Task.spawn(tasks.hang, events)
  yield* Channel.take(events)
  yield* Future.interrupt(future)
  expect(yield* Channel.take(events)).toBe("finalized")
  const exit = yield* Effect.exit(Future.get(future))
  expect(Exit.isFailure(exit) && Cause.hasInterruptsOnly(exit.cause)).toBe(true)

  yield* Effect.scoped(Effect.andThen(Task.spawn(tasks.hang, events), Channel.take(events)))
  expect(yield* Channel.take(events)).toBe("finalized")
})

onEveryTransport("a future is released with its scope, also where it was read", function* () {
  const future = yield* Effect.scoped(Effect.tap(Future.of([1]), (future) => Task.everywhere(tasks.readFuture, future)))
  yield* failure(RefReleased, Future.get(future))
  yield* failure(RefReleased, Task.call(tasks.readFuture, future))
  expect((yield* failure(InvalidValue, Future.get(Future.of(1)))).message).toContain("yield*")
})

onEveryTransport("a failure that nobody waits for is a warning, while its scope is open", function* ({ logged }) {
  const future = yield* Task.spawn(tasks.explode, undefined)
  expect((yield* logged(/nothing has waited/)).text).toContain("boom")
  yield* failure(TaskCrashed, Future.get(future))
})

onEveryTransport(
  "a failure that was heard is no warning, and one that was not is as its scope closes",
  function* ({ logs }) {
    expectWarnings(/nothing has waited for its future/)
    yield* Effect.scoped(
      Effect.flatMap(Task.spawn(tasks.explode, undefined), (future) => Effect.ignore(Future.get(future))),
    )
    expect(logs).toEqual([])
    yield* Effect.scoped(
      Effect.flatMap(Task.spawn(tasks.explode, undefined), (future) => eventually(Future.isReady(future), Boolean)),
    )
    expect(logs.map(({ text }) => text)).toEqual([expect.stringContaining("boom")])
  },
)

onEveryTransport("handles that a body returns pass to the future's scope, and are an error under call", function* () {
  const ref = yield* Effect.scoped(
    Effect.gen(function* () {
      const ref = yield* Future.get(yield* Task.spawn(tasks.makeRef, "kept"))
      expect(yield* RemoteRef.get(ref)).toBe("kept")
      const channel = yield* Future.get(yield* Task.spawn(tasks.makeProducer, [1, 2, 3]))
      expect(yield* Stream.runCollect(Channel.toStream(channel))).toEqual([1, 2, 3])
      return ref
    }),
  )
  yield* eventually(Cluster.stats, ({ handles }) => handles === 0)
  yield* failure(RefReleased, RemoteRef.get(ref))
  expect((yield* failure(RefReleased, Task.call(tasks.makeRef, 1))).message).toContain("Task.spawn")
})

onEveryTransport("a failure that an interrupted Future.all was holding is a warning", function* ({ logged }) {
  const failed = yield* Task.spawn(tasks.refuseToCombine, 0)
  yield* Effect.exit(Future.wait(failed))
  const all = Future.all([failed, yield* Future.make()])
  const waiting = yield* Effect.forkChild(all, { startImmediately: true })
  yield* Task.call((n) => n, 0)
  yield* Fiber.interrupt(waiting)
  yield* logged(/Future.all was interrupted.*TooBig/s)
})

onEveryTransport("an interrupted task's take ends, wherever it got the channel, and another's goes on", function* () {
  const [begun, jobs, post] = yield* Effect.replicateEffect(Channel.make({ capacity: 2 }), 3)
  const parcel = { rows: Array(1000).fill(0), byName: new Map([["all", [jobs]]]) }
  const take = async ({ source, begun }) => {
    const { byName } = await (source.get ? source.get() : source.take())
    return Promise.all([byName.get("all")[0].take(), begun.put(0)])
  }
  for (let copies = 0; copies < 2; copies++) yield* Channel.put(post, parcel)
  for (const source of [yield* Future.of(parcel), yield* RemoteRef.make(parcel, { on: 2 }), post]) {
    const start = Effect.tap(Task.spawn(take, { source, begun }, { on: 2 }), Channel.take(begun))
    const [interrupted, kept] = [yield* start, yield* start]
    yield* Future.interrupt(interrupted)
    yield* Channel.put(jobs, "job")
    expect((yield* Future.get(kept))[0]).toBe("job")
  }
})
