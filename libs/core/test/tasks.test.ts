import { randomUUID } from "node:crypto"
import { existsSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Cause, Effect, Exit, Fiber, Schema, Stream, Tracer } from "effect"
import {
  Channel,
  Cluster,
  Future,
  InvalidValue,
  LimitExceeded,
  NoWorkers,
  Task,
  TaskCrashed,
  UnknownTask,
  Unserializable,
  WorkerPool,
} from "tutti"
import { describe, expect, test } from "vitest"
import { eventually, failure, onEveryTransport, onIsolatedTransports } from "../../runtime/test/harness.ts"
import * as tasks from "./modules/tasks.js"

describe("calls", () => {
  onEveryTransport("plain, async and Effect bodies and plain functions give their results", function* () {
    for (const work of [tasks.square, tasks.squareLater, tasks.squareEffect, (n) => n * n, async (n) => n * n]) {
      expect(yield* Task.call(work, 7)).toBe(49)
    }
  })

  onEveryTransport("the controller is 1, workers count from 2, and `on` picks one", function* () {
    expect(yield* Cluster.self).toBe(1)
    expect((yield* Cluster.workers).map(({ id, language }) => [id, language])).toEqual([
      [2, "javascript"],
      [3, "javascript"],
    ])
    for (const on of [1, 2, 3]) expect(yield* Task.call(tasks.whoAmI, undefined, { on })).toBe(on)
    expect(yield* Task.call(tasks.listWorkers, undefined)).toEqual([2, 3])
  })

  onEveryTransport("thousands of calls at once each get their own result", function* () {
    const inputs = Array.from({ length: 5000 }, (_, n) => n)
    for (const on of ["any", 2]) {
      const results = yield* Effect.forEach(inputs, (n) => Task.call(tasks.square, n, { on }), {
        concurrency: "unbounded",
      })
      expect(results).toEqual(inputs.map((n) => n * n))
    }
  })

  onEveryTransport("tasks call tasks, on other workers and on their own", function* () {
    for (const on of [1, 2, 3]) expect(yield* Task.call(tasks.callOn, on, { on: 2 })).toBe(on)
  })

  onEveryTransport("everywhere runs once on each worker, in order, with one input or one for each", function* () {
    expect(yield* Task.everywhere(tasks.whoAmI, undefined)).toEqual([2, 3])
    expect(yield* Task.everywhere(tasks.whoAmI, undefined, { on: [3, 1] })).toEqual([1, 3])
    expect(yield* Task.everywhere(tasks.echo, (worker, index, count) => [worker, index, count])).toEqual([
      [2, 0, 2],
      [3, 1, 2],
    ])
  })

  onEveryTransport("an inline task sees its captures as they were", function* () {
    const captures = { factor: 3, table: new Float64Array(10_000).fill(2) }
    const scale = Task.inline((n, { factor, table }) => n * factor * table[9999], captures)
    captures.factor = 100
    expect(yield* Task.everywhere(scale, 5)).toEqual([30, 30])
  })

  onEveryTransport("more functions than a link has numbers for all work", function* () {
    const results = yield* Effect.forEach(
      Array.from({ length: 1500 }, (_, n) => n),
      (n) =>
        Task.call(
          Task.inline((_, n) => n, n),
          0,
          { on: 2 },
        ),
      { concurrency: 50 },
    )
    expect(results.every((result, n) => result === n)).toBe(true)
  })

  onEveryTransport("a span continues on the worker, and a crash names it", function* () {
    const [here, there] = yield* Effect.withSpan(
      Effect.all([Effect.currentSpan, Task.call(tasks.traceId, undefined)]),
      "outer",
    )
    expect(there).toBe(here.traceId)
    const error = yield* failure(TaskCrashed, Effect.withSpan(Task.call(tasks.explode, undefined), "nightly import"))
    expect(error.span).toBe("nightly import")
  })

  onEveryTransport("a worker's Effect log arrives with its level and the worker's id", function* ({ logged }) {
    yield* Task.call(tasks.logs, undefined, { on: 3 })
    expect(yield* logged(/careful/)).toMatchObject({ level: "Warn", annotations: { worker: 3, job: "a" } })
  })

  onEveryTransport("a wrong target or option fails at once", function* () {
    expect((yield* failure(NoWorkers, Task.call(tasks.square, 1, { on: 99 }))).message).toContain("no worker 99")
    expect((yield* failure(NoWorkers, Task.call(tasks.callOn, 99))).message).toContain("no worker 99")
    expect((yield* failure(NoWorkers, Task.call(tasks.square, 1, { on: { label: "gpu" } }))).message).toContain('"gpu"')
    for (const options of [
      { on: "all" },
      { on: 1.5 },
      { retries: -1 },
      { killAfter: "soon" },
      { transfer: [new Uint8Array(1)] },
    ]) {
      yield* failure(InvalidValue, Task.call(tasks.square, 1, options))
    }
    yield* failure(InvalidValue, Task.call(undefined, 1))
  })
})

describe("values", () => {
  const sample = () => ({
    primitives: [undefined, null, NaN, -0, -Infinity, 2 ** 53 - 1, -(2n ** 80n), "", "\ud800", "é😀", true],
    collections: [new Map([[{ a: 1 }, new Set([1n])]]), new Date(1e12), /a+/giu, [[[]]]],
    binary: [new Uint8Array([1]), Buffer.from("abc"), new Float64Array(9000).fill(0.5), new ArrayBuffer(3)],
    error: new TypeError("as a value"),
  })

  onEveryTransport("values arrive equal, in both directions", function* () {
    expect(yield* Task.call(tasks.echo, sample())).toStrictEqual(sample())
  })

  onEveryTransport("a value is copied when it is sent, and nothing is detached", function* () {
    const input = { list: [1], bytes: new Uint8Array(500_000) }
    const future = yield* Task.spawn(tasks.echo, input)
    input.list.push(2)
    input.bytes[0] = 7
    const result = yield* Future.get(future)
    expect([result.list, result.bytes[0], input.bytes.length]).toEqual([[1], 0, 500_000])
  })

  onEveryTransport("transfer moves the named buffer and no other", function* () {
    const [moved, copied] = [new Float64Array(100_000).fill(1), new Float64Array(100_000)]
    const length = yield* Task.call(([part]) => part.length + part[0], [moved.subarray(10), copied], {
      transfer: [moved.buffer],
    })
    expect([length, moved.length, copied.length]).toEqual([99_991, 0, 100_000])
  })

  onEveryTransport("an unsendable value names its path, in either direction", function* () {
    const input = yield* failure(Unserializable, Task.call(tasks.echo, { rows: [0, { parse() {} }] }))
    const result = yield* failure(
      Unserializable,
      Task.call(() => ({ "a b": new WeakMap() }), 0),
    )
    expect([input.path, result.path]).toEqual(["input.rows[1].parse", 'result["a b"]'])
    expect(
      (yield* failure(
        Unserializable,
        Task.call(
          Task.inline(() => 1, { f: Symbol() }),
          0,
        ),
      )).path,
    ).toBe("captures.f")
  })

  onEveryTransport("a value nested 200,000 deep is refused, and the cluster goes on", function* () {
    const nest = (depth) => {
      let value = []
      for (let level = 0; level < depth; level++) value = [value]
      return value
    }
    expect((yield* failure(LimitExceeded, Task.call(tasks.echo, nest(200_000)))).limit).toBe("depth")
    expect((yield* failure(LimitExceeded, Task.call(nest, 200_000))).limit).toBe("depth")
    expect(yield* Task.call(tasks.echo, nest(900))).toHaveLength(1)
  })

  onEveryTransport("schemas carry classes, and refuse what does not fit", function* () {
    const result = yield* Task.call(tasks.mirror, new tasks.Point({ x: 3, y: 4 }))
    expect(result).toBeInstanceOf(tasks.Point)
    expect(result).toMatchObject({ x: 5, y: 3 })
    expect((yield* failure(InvalidValue, Task.call(tasks.mirror, { x: "3" }))).message).toContain('input of "mirror"')
    expect((yield* failure(InvalidValue, Task.call(tasks.liar, 0))).message).toContain('result of "liar"')
  })
})

describe("errors", () => {
  onEveryTransport("a declared error arrives as its own class, on any node", function* () {
    expect(yield* failure(tasks.TooBig, Task.call(tasks.capped, 11))).toMatchObject({
      limit: 10,
      stack: expect.stringContaining("tasks.js"),
    })
    expect(yield* Task.call(tasks.callCapped, undefined)).toBe(true)
  })

  onEveryTransport("a throw brings its stack, fields, cause, worker and definition", function* () {
    const error = yield* failure(TaskCrashed, Task.call(tasks.explode, undefined, { on: 3 }))
    expect(error).toMatchObject({ task: "explode", worker: 3, definedAt: expect.stringMatching(/tasks\.js:\d+/) })
    expect(error.cause).toBeInstanceOf(RangeError)
    expect(error.cause).toMatchObject({ message: "boom", code: "E_BOOM", cause: { message: "root" } })
    expect(error.cause).not.toHaveProperty("socket")
    expect(error.cause.stack).toContain("explodeOnWorker")
    expect(error.stack).toContain("explodeOnWorker")
  })

  onEveryTransport("whatever is thrown or undeclared arrives as a crash", function* () {
    const causeOf = (work) => Effect.map(failure(TaskCrashed, Task.call(work, 0)), ({ cause }) => cause)
    expect(yield* causeOf(() => Promise.reject("text"))).toBe("text")
    expect(yield* causeOf(() => Promise.reject(undefined))).toBe(undefined)
    expect(yield* causeOf(() => Promise.reject(Symbol("odd")))).toContain("odd")
    expect(yield* causeOf(tasks.undeclared)).toEqual({ code: 42 })
    const cyclic = () => {
      const error = new Error("loop")
      throw Object.assign(error, { cause: error })
    }
    expect(yield* causeOf(cyclic)).toMatchObject({ message: "loop" })
  })

  onEveryTransport("a nested call's crash passes through typed", function* () {
    expect((yield* failure(TaskCrashed, Task.call(tasks.callExplode, undefined))).task).toBe("explode")
  })

  onEveryTransport("an inline task that uses an outer variable or an import names it, and the cure", function* () {
    const threshold = 3
    const messageOf = (body) => Effect.map(failure(TaskCrashed, Task.call(Task.inline(body), 1)), (it) => it.message)
    expect(yield* messageOf((n) => n > threshold)).toMatch(/`threshold`.*Task\.inline/)
    expect(yield* messageOf(() => Effect.void)).toContain("`Effect`")
    expect((yield* failure(Unserializable, Task.call(Math.sqrt, 1))).message).toContain("Wrap it")
  })

  onEveryTransport("a sent task's failure is logged", function* ({ logged }) {
    yield* Task.send(tasks.explode, undefined)
    expect((yield* logged(/Task\.send, and failed/)).text).toContain("boom")
  })

  onEveryTransport(
    "with callSites, an error has the stack of its call",
    function* () {
      const callFromHere = () => Task.call(tasks.explode, undefined)
      expect((yield* failure(TaskCrashed, callFromHere())).stack).toContain("callFromHere")
    },
    { callSites: true, workers: 1 },
  )
})

const inTestFile = Task.make("inTestFile", () => 1)

describe("code", () => {
  onEveryTransport("a definition that importing cannot reach is refused, with the cure", function* () {
    expect((yield* failure(UnknownTask, Task.call(inTestFile, 0))).message).toMatch(/test file.*module of its own/)
    const later = tasks.defineLater()
    expect((yield* failure(UnknownTask, Task.call(later, 0))).message).toMatch(/inside a function.*top level/)
  })

  test("two definitions under one name are an error that names both places", () => {
    expect(tasks.defineAgain).toThrow(/two definitions.*tasks\.js:\d+.*and at.*tasks\.js:\d+/)
  })

  onIsolatedTransports(
    "a declared task runs once its module is loaded, on late joiners too",
    function* () {
      const double = Task.declare("late/double", { output: Schema.Number })
      yield* failure(UnknownTask, Task.call(double, 1))
      yield* failure(UnknownTask, Task.call(double, 1, { on: 2 }))
      const broken = yield* failure(TaskCrashed, Cluster.load(new URL("./modules/broken.js", import.meta.url)))
      expect(broken.message).toContain("this module is broken")
      yield* Cluster.load(new URL("./modules/lateTasks.js", import.meta.url))
      yield* Cluster.add(1)
      expect(yield* Task.everywhere(double, 4)).toEqual([8, 8])
    },
    { workers: 1 },
  )

  onEveryTransport(
    "a layer is built once for each worker, and released when that leaves",
    function* ({ logged }) {
      const counts = yield* Effect.forEach([2, 2, 3, 2], (on) => Task.call(tasks.count, undefined, { on }), {
        concurrency: "unbounded",
      })
      expect(counts.toSorted()).toEqual([1, 1, 2, 3])
      expect((yield* failure(TaskCrashed, Task.call(tasks.brokenLayer, 0))).message).toContain("no database")
      yield* Cluster.remove([2])
      yield* logged(/counter released after 3/)
    },
    {},
  )
})

describe("interruption", () => {
  onEveryTransport("interrupting a call interrupts its fiber, whose finalizers run", function* () {
    const events = yield* Channel.make({ capacity: 2 })
    const calling = yield* Effect.forkChild(Task.call(tasks.hang, events))
    expect(yield* Channel.take(events)).toBe("begun")
    yield* Fiber.interrupt(calling)
    expect(yield* Channel.take(events)).toBe("finalized")
  })

  onEveryTransport("an async body's signal aborts", function* ({ transport }) {
    const [events, after] = [yield* Channel.make({ capacity: 1 }), `aborted on ${transport}`]
    yield* Effect.race(Task.call(tasks.untilAborted, { events, after }, { on: 2 }), Channel.take(events))
    yield* eventually(
      Task.call((name) => globalThis[name], after, { on: 2 }),
      (seen) => seen === true,
    )
  })

  onIsolatedTransports(
    "stopped() turns true in a loop that never yields, and work queued behind it never starts",
    function* () {
      // A worker that announced itself on a channel would wait for the put's answer, and be free to start the next call.
      const mark = join(tmpdir(), `tutti-test-${randomUUID()}`)
      yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(mark, { force: true })))
      const spinning = yield* Effect.forkChild(Task.call(tasks.markAndSpin, mark, { on: 2 }))
      yield* eventually(
        Effect.sync(() => existsSync(mark)),
        Boolean,
      )
      const queued = yield* Task.spawn(() => Object.assign(globalThis, { queuedRan: true }).queuedRan, 0, { on: 2 })
      yield* Future.interrupt(queued)
      yield* Fiber.interrupt(spinning)
      expect(yield* Task.call(() => globalThis.queuedRan, 0, { on: 2 })).toBe(undefined)
    },
  )

  onIsolatedTransports("a timeout is all that a user needs", function* () {
    const exit = yield* Effect.exit(Effect.timeout(Task.call(tasks.spin, {}, { on: 2 }), "30 millis"))
    expect(Exit.isFailure(exit) && Cause.isTimeoutError(Cause.squash(exit.cause))).toBe(true)
    expect(yield* Task.call(tasks.square, 2, { on: 2 })).toBe(4)
  })
})

describe("placement", () => {
  onIsolatedTransports("long work does not hold up short work, even after many brief calls", function* () {
    const many = (count) =>
      Effect.forEach(Array.from({ length: count }), () => Task.call(tasks.whoAmI, 0), { concurrency: "unbounded" })
    yield* many(3000)
    const long = yield* Task.spawn(tasks.spin, {})
    expect(new Set(yield* many(500)).size).toBe(1)
    expect(yield* Future.isReady(long)).toBe(false)
  })

  onEveryTransport("tasks that wait do not hold their workers", function* () {
    const channel = yield* Channel.make()
    const takers = yield* Effect.forEach(Array.from({ length: 10 }), () => Task.spawn(tasks.take, channel))
    yield* Task.call(tasks.putAll, { channel, items: Array.from(takers.keys()) })
    expect((yield* Future.all(takers)).toSorted()).toEqual(Array.from(takers.keys()))
  })
})

onEveryTransport("a stream's failure that its consumer never came to is a warning", function* ({ logged }) {
  const pool = yield* WorkerPool.make([2])
  const untilItHasEnded = () => Task.call((n) => n, 0, { on: pool })
  yield* Stream.runDrain(Stream.take(Stream.tap(Task.stream(tasks.twoThenThrow, 0, { on: pool }), untilItHasEnded), 1))
  yield* logged(/"twoThenThrow" failed, and its consumer stopped/)
})

onEveryTransport(
  "a function with an odd name, and a span of another tracer's making, travel as they are",
  function* () {
    const parent = Tracer.externalSpan({ traceId: "a", spanId: "b", sampled: 1 })
    const odd = Object.defineProperty((n) => n + 100, "name", { value: 3 })
    expect(yield* Effect.withParentSpan(Task.call(odd, 1), parent)).toBe(101)
  },
)
