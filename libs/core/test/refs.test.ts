import { Effect, Fiber } from "effect"
import {
  Channel,
  Cluster,
  Future,
  InvalidValue,
  NoWorkers,
  RefReleased,
  RefUnset,
  RemoteRef,
  Task,
  TaskCrashed,
  Unserializable,
  WorkerPool,
} from "tutti"
import { describe, expect } from "vitest"
import { failure, onEveryTransport } from "../../runtime/test/harness.ts"
import * as tasks from "./modules/tasks.js"

describe("references", () => {
  onEveryTransport("hold a copy on their owner, which any node reads and sets", function* () {
    for (const on of [undefined, 2, "any"]) {
      const value = [1]
      const ref = yield* RemoteRef.make(value, { on })
      value.push(2)
      expect(on === "any" ? [2, 3] : [on ?? 1]).toContain(ref.owner)
      yield* Task.call(async (ref) => ref.set([...(await ref.get()), 3]), ref, { on: 3 })
      expect(yield* RemoteRef.get(ref)).toEqual([1, 3])
    }
  })

  onEveryTransport("work runs on the owner, on a value that need not be sendable", function* () {
    const ref = yield* RemoteRef.empty({ on: 3 })
    yield* failure(RefUnset, RemoteRef.use(ref, tasks.echo))
    yield* RemoteRef.compute(ref, (base) => ({ plus: (n) => base + n }), 10)
    expect(yield* RemoteRef.use(ref, ([adder, n]) => adder.plus(n), { input: 5 })).toBe(15)
    expect(yield* RemoteRef.use(ref, tasks.whoAmI)).toBe(3)
    expect((yield* failure(Unserializable, RemoteRef.get(ref))).path).toBe("value.plus")
  })

  onEveryTransport("updates that wait still run one at a time", function* () {
    const ref = yield* RemoteRef.make(0, { on: 2 })
    const slowly = (n) => new Promise((resolve) => setImmediate(resolve, n + 1))
    yield* Effect.replicateEffect(RemoteRef.update(ref, slowly), 200, { concurrency: "unbounded" })
    expect(yield* RemoteRef.get(ref)).toBe(200)
  })

  onEveryTransport("a failed or interrupted update leaves the value, and frees the reference", function* () {
    const events = yield* Channel.make({ capacity: 2 })
    const ref = yield* RemoteRef.make(events, { on: 2 })
    yield* failure(TaskCrashed, RemoteRef.update(ref, tasks.explode))
    const running = yield* Effect.forkChild(RemoteRef.update(ref, tasks.hang))
    yield* Channel.take(events)
    const waiting = yield* Effect.forkChild(
      RemoteRef.update(ref, () => "overwritten"),
      { startImmediately: true },
    )
    yield* RemoteRef.get(ref)
    yield* Fiber.interruptAll([waiting, running])
    expect(yield* RemoteRef.use(ref, (value) => value.capacity)).toBe(2)
  })

  onEveryTransport("use takes several references of one owner, in any order at once", function* () {
    const [a, b, far] = yield* Effect.forEach([2, 2, 3], (on, index) => RemoteRef.make(index + 1, { on }))
    const minus = async ([left, right]) => left - right
    expect(
      yield* Effect.forEach(
        [
          [a, b],
          [b, a],
          [a, a],
        ],
        (refs) => RemoteRef.use(refs, minus),
        { concurrency: "unbounded" },
      ),
    ).toEqual([-1, 1, 0])
    expect((yield* failure(InvalidValue, RemoteRef.use([a, far], minus))).message).toContain("workers 2 and 3")
  })

  onEveryTransport("work that waits for its own reference fails instead of hanging", function* () {
    const ref = yield* RemoteRef.make(1, { on: 2 })
    yield* failure(InvalidValue, RemoteRef.use(ref, tasks.reenter, { input: ref }))
  })

  onEveryTransport("a named variable belongs to one worker, until it is unset", function* () {
    const [here, there] = [RemoteRef.named("__proto__", 2), RemoteRef.named("__proto__", 3)]
    yield* Effect.scoped(RemoteRef.set(here, undefined))
    expect(yield* Task.call((ref) => ref.get(), here, { on: 3 })).toBe(undefined)
    expect((yield* failure(RefUnset, RemoteRef.get(there))).message).toContain('"__proto__" of worker 3')
    yield* RemoteRef.unset(here)
    yield* failure(RefUnset, RemoteRef.get(here))
    yield* failure(NoWorkers, RemoteRef.get(RemoteRef.named("x", 99)))
    yield* failure(NoWorkers, RemoteRef.make(1, { on: 99 }))
    yield* failure(RefReleased, RemoteRef.use([here, yield* Effect.scoped(RemoteRef.make(1, { on: 2 }))], tasks.echo))
    expect((yield* Cluster.stats).handles).toBe(0)
  })

  onEveryTransport("each value of a loop is freed with its scope, or earlier", function* () {
    const round = Effect.tap(RemoteRef.make(new Float64Array(10_000), { on: 2 }), (ref) =>
      Task.call(async (ref) => (await ref.get()).length, ref, { on: 3 }),
    )
    const refs = yield* Effect.replicateEffect(Effect.scoped(round), 20)
    const early = yield* round
    expect((yield* Cluster.stats).handles).toBe(1)
    yield* RemoteRef.release(early)
    expect((yield* Cluster.stats).handles).toBe(0)
    for (const use of [RemoteRef.get(refs[0]), RemoteRef.set(early, 1), RemoteRef.use(early, tasks.echo)])
      yield* failure(RefReleased, use)
  })
})

describe("pools", () => {
  onEveryTransport("a slot is held until the work ends, also for spawn and send", function* () {
    const pool = yield* WorkerPool.make()
    const [first, second] = yield* Effect.replicateEffect(Channel.make(), 2)
    yield* Task.spawn(tasks.take, first, { on: pool })
    yield* Task.send(tasks.take, second, { on: pool })
    const third = yield* Task.spawn(tasks.square, 3, { on: pool })
    yield* Task.everywhere(tasks.square, 1)
    expect(yield* Future.isReady(third)).toBe(false)
    yield* Channel.put(second, 0)
    expect(yield* Future.get(third)).toBe(9)
  })

  onEveryTransport("an interrupted task keeps its slot until it has stopped", function* () {
    const pool = yield* WorkerPool.make([2])
    const events = yield* Channel.make()
    const long = yield* Task.spawn(tasks.hang, events, { on: pool })
    yield* Channel.take(events)
    yield* Future.interrupt(long)
    const short = yield* Task.spawn(tasks.square, 2, { on: pool })
    yield* Channel.wait(events)
    yield* Task.call(tasks.square, 1, { on: 2 })
    expect(yield* Future.isReady(short)).toBe(false)
    yield* Channel.take(events)
    expect(yield* Future.get(short)).toBe(4)
  })

  onEveryTransport("a worker may have several slots", function* () {
    const [pool, channel] = [yield* WorkerPool.make([3], { slots: 2 }), yield* Channel.make()]
    const taker = yield* Task.spawn(tasks.take, channel, { on: pool })
    yield* Task.call(tasks.putAll, { channel, items: ["met"] }, { on: pool })
    expect(yield* Future.get(taker)).toBe("met")
  })

  onEveryTransport("a wrong or released pool fails at once", function* () {
    yield* failure(NoWorkers, WorkerPool.make([2, 99]))
    yield* failure(NoWorkers, WorkerPool.make([]))
    yield* failure(InvalidValue, WorkerPool.make([2], { slots: 0 }))
    yield* failure(RefReleased, Task.call(tasks.square, 1, { on: yield* Effect.scoped(WorkerPool.make()) }))
  })
})

describe("mistakes", () => {
  onEveryTransport("async work that sets the reference on which it runs fails, and does not hang", function* () {
    const ref = yield* RemoteRef.make(1, { on: 2 })
    const crash = yield* failure(
      TaskCrashed,
      RemoteRef.use(ref, ([, own]) => own.set(2), { input: ref }),
    )
    expect(crash.cause).toBeInstanceOf(InvalidValue)
    expect(yield* RemoteRef.get(ref)).toBe(1)
  })

  onEveryTransport("a pool of a number of workers says that it takes their ids", function* () {
    expect((yield* failure(InvalidValue, WorkerPool.make(2))).message).toContain("[2, 3]")
  })
})
