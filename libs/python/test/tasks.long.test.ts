import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect, Fiber, Schema, Stream } from "effect"
import {
  Actor,
  ActorStopped,
  Channel,
  ChannelFailed,
  Cluster,
  Future,
  InvalidValue,
  Parallel,
  RemoteRef,
  Task,
  TaskCrashed,
  UnknownTask,
  Unserializable,
  WorkerLost,
  WorkerPool,
} from "tutti"
import { expect, onTestFinished, test } from "vitest"
import { failure, openCluster } from "../../runtime/test/harness.ts"
import { expectWarnings, WORKER_LOST } from "../../runtime/test/warnings.ts"
import {
  Account,
  count,
  countLater,
  echoBig,
  Greeter,
  half,
  halfLater,
  Odd,
  python,
  Shortfall,
  withdraw,
} from "./declared.ts"
import { appears, COMMAND, scratchFolder, withPython, withPythonOnce } from "./rig.ts"

const { declare } = Task

const upTo = (end) => Array.from({ length: end }, (_, at) => at)

withPython("plain and async functions answer calls, spawns and maps", function* () {
  for (const task of [half, halfLater]) {
    expect(yield* Task.call(task, 8)).toBe(4)
    expect(yield* Future.get(yield* Task.spawn(task, 6))).toBe(3)
    expect(
      yield* Parallel.map(
        upTo(300).map((n) => 2 * n),
        task,
      ),
    ).toEqual(upTo(300))
  }
  expect(yield* Parallel.map(Parallel.range(0, 20_000), declare("echo"))).toEqual(upTo(20_000))
  for (const items of [Float64Array.from(upTo(300), (n) => n / 2), upTo(300).map((n) => ({ n, half: n / 2 }))])
    expect(yield* Parallel.map(items, declare("echo"), { batchSize: 100 })).toEqual([...items])
})

withPython("a library's own function takes a large array", function* () {
  const logs = yield* Task.call(declare("numpy.log"), new Float64Array(500_000).fill(Math.E))
  expect([logs.constructor, logs.length, logs.at(-1)]).toEqual([Float64Array, 500_000, 1])
})

withPython("a declared error arrives as its class, and an exception as TaskCrashed", function* ({ pythons }) {
  for (const task of [half, halfLater]) {
    const odd = yield* failure(Odd, Task.call(task, 3))
    expect([odd.number, odd.stack]).toEqual([3, expect.stringContaining("tasks.py")])
    const crash = yield* failure(TaskCrashed, Task.call(task, -2))
    expect(crash.cause).toMatchObject({ name: "ValueError", message: "-2 is negative" })
    expect(crash.cause.stack).toMatch(/^Traceback.*\n {2}File ".*tasks\.py", line \d+, in half/)
    expect(crash.stack).toContain("raise ValueError")
    expect(crash.definedAt).toMatch(/tasks\.py:\d+$/)
    expect(pythons).toContain(crash.worker)
  }
  expect((yield* failure(Shortfall, Task.call(withdraw, 5))).missing).toBe(5)
  expect((yield* failure(TaskCrashed, python("sys.exit(3)"))).cause.name).toBe("SystemExit")
})

withPythonOnce("an exception's attributes do not hide its type, message or traceback", function* () {
  const { cause } = yield* failure(TaskCrashed, Task.call(declare("reject"), null))
  expect([cause.name, cause.message, cause.code]).toEqual(["Rejected", "no entry", 403])
  expect(cause.stack).toContain("raise Rejected")
})

withPythonOnce("a generator that would not run is refused, even where its result is dropped", function* ({ logged }) {
  for (const task of [count, countLater])
    expect((yield* failure(Unserializable, Parallel.forEach([{ end: 1 }], task))).message).toContain("Task.stream")
  yield* Task.send(count, { end: 1 })
  yield* logged(/Task\.send.*Task\.stream/s)
})

withPythonOnce("schemas check what Python gives", function* () {
  const text = declare("echo", { output: Schema.String })
  yield* failure(InvalidValue, Task.call(text, 1))
  expect((yield* failure(InvalidValue, Parallel.map(["a", 1], text))).index).toBe(1)
  yield* failure(InvalidValue, Task.call(declare("half", { error: Shortfall }), 1))
  yield* failure(InvalidValue, Stream.runCollect(Task.stream(declare("count", { item: Schema.String }), { end: 1 })))
})

withPythonOnce("a failed item of a map is named, and the others go on where that is wanted", function* () {
  expect((yield* failure(TaskCrashed, Parallel.map([2, 4, -2, 6], half, { batchSize: 4 }))).index).toBe(2)
  const onError = (error) => error._tag
  expect(yield* Parallel.map([2, 3, -2, 6], half, { batchSize: 4, onError })).toEqual([1, "Odd", "TaskCrashed", 3])
  expect(yield* Parallel.map([2, 3, 4], declare("lock-at"), { batchSize: 3, onError })).toEqual([
    2,
    "Unserializable",
    4,
  ])
  expect(yield* failure(Unserializable, Parallel.map([2, 3], declare("lock-at"), { batchSize: 2 }))).toMatchObject({
    index: 1,
    path: "result.rows[1]",
  })
  yield* Parallel.forEach([2, 3], declare("lock-at"))
})

test("the results of a batch may be larger together than a value or a frame", async () => {
  const limits = { valueBytes: 2 ** 18, frameBytes: 2 ** 20 }
  const cluster = await openCluster({ workers: 0, groups: [{ workers: 1, command: COMMAND }], limits })
  onTestFinished(() => cluster.close())
  const lengths = Array(30).fill(100_000)
  const options = { batchSize: 30, onError: (error) => ({ length: error._tag }) }
  const mapping = Parallel.map(lengths.with(7, -1).with(20, 300_000), declare("zeros"), options)
  const results = await cluster.run(Effect.andThen(Cluster.awaitWorkers(1), mapping))
  expect(results.map(({ length }) => length)).toEqual(lengths.with(7, "TaskCrashed").with(20, "LimitExceeded"))
})

withPythonOnce("a map reports its progress, and a send its failure", function* ({ logged }) {
  const seen = []
  yield* Parallel.map(upTo(50), declare("echo"), { progress: ({ done }) => seen.push(done) })
  expect(seen.at(-1)).toBe(50)
  yield* Task.send(half, -4)
  yield* logged(/Task\.send.*-4 is negative/s)
})

withPython("a reduction over Python's results is the one over JavaScript's", function* () {
  const sum = { initial: 0, combine: (a, b) => a + b }
  const expected = yield* Parallel.reduce(Parallel.range(1, 5000), (n) => 1 / n, sum)
  expect(yield* Parallel.reduce(Parallel.range(1, 5000), declare("inverse"), sum)).toBe(expected)
  expect(yield* Parallel.reduce(upTo(20), declare("echo"), { initial: 0, combine: declare("add") })).toBe(190)
  expect(yield* Parallel.reduce([1n, 2n, 3n], echoBig, { ...sum, initial: 4n })).toBe(10n)
  expect(yield* Parallel.reduce([2, 4, 6], half, { initial: 0, combine: declare("add") })).toBe(6)
})

withPythonOnce("a reduction with a schema goes on from its checkpoint", function* () {
  const checkpoint = join(yield* scratchFolder, "sum")
  const options = { initial: 0n, combine: (a, b) => a + b, checkpoint, batchSize: 2 }
  const sum = Parallel.reduce([1n, 2n, 3n], echoBig, options)
  const started = Effect.map(Cluster.stats, ({ nodes }) => nodes.slice(1).map((node) => node.started))
  expect(yield* sum).toBe(6n)
  const before = yield* started
  expect([yield* sum, yield* started]).toEqual([6n, before])
})

withPython("generators stream their items, and stop when the consumer does", function* () {
  for (const task of [count, countLater]) {
    expect(yield* Stream.runCollect(Task.stream(task, { end: 200 }))).toEqual(upTo(200))
    const items = []
    yield* failure(
      Odd,
      Stream.runForEach(Task.stream(task, { end: 3, fails: true }), (item) => Effect.sync(() => items.push(item))),
    )
    expect(items).toEqual([0, 1, 2])
    const ended = yield* Channel.make({ capacity: 1 })
    expect(yield* Stream.runCollect(Stream.take(Task.stream(task, { end: 1e9, ended }), 2))).toEqual([0, 1])
    expect(yield* Channel.take(ended)).toBeLessThan(200)
  }
})

withPython("work goes only to workers that can run it", function* ({ pythons, javascript }) {
  expect(yield* Task.everywhere(declare("whereabouts"), null)).toEqual(
    pythons.map((worker) => ({ worker, isMain: true })),
  )
  const where = Task.inline((_input, _captures, { worker }) => worker)
  expect(yield* Task.everywhere(where, null)).toEqual([javascript])
  expect(new Set(yield* Parallel.map(upTo(50), where))).toEqual(new Set([javascript]))
  expect(yield* Task.everywhere(declare("language"), null).pipe(Effect.map((all) => all.sort()))).toEqual([
    "javascript",
    "python",
    "python",
  ])
  expect((yield* failure(UnknownTask, Task.call(where, null, { on: pythons[0] }))).message).toContain("runs python")
  expect((yield* failure(UnknownTask, Task.call(declare("halff"), 2, { on: pythons[0] }))).message).toContain('"half"')
  yield* failure(UnknownTask, Task.call(declare("nowhere"), null))
  const on = yield* WorkerPool.make()
  expect(yield* Parallel.map([2, 4], half, { on })).toEqual([1, 2])
})

withPython("Python uses channels, futures and references", function* () {
  for (const name of ["double-all", "double-all-later"]) {
    const channels = [yield* Channel.make(), yield* Channel.make({ capacity: 100, item: Schema.Number })]
    const doubling = yield* Task.spawn(declare(name), channels)
    for (const item of upTo(20)) yield* Channel.put(channels[0], item)
    yield* Channel.close(channels[0])
    yield* Future.get(doubling)
    expect(yield* Stream.runCollect(Channel.toStream(channels[1]))).toEqual(upTo(20).map((n) => 2 * n))
  }
  const ref = yield* RemoteRef.make(1)
  yield* python("x[0].set(x[0].get() + x[1].get())", [ref, yield* Task.spawn(half, 8)])
  expect(yield* RemoteRef.get(ref)).toBe(5)
  const failed = yield* Channel.make()
  yield* Channel.bind(failed, yield* Task.spawn(half, -2))
  yield* failure(ChannelFailed, python("x.take()", failed))
  yield* failure(InvalidValue, python("x.put('a')", yield* Channel.make({ capacity: 1, item: Schema.Number })))
})

withPython("Python calls tasks of either language by name, even on one worker", function* ({ pythons }) {
  expect(yield* Task.call(declare("fibonacci"), 7, { on: pythons[0] })).toBe(13)
  const tryCall = (name, x) => Task.call(declare("try-call"), { name, x })
  expect([yield* tryCall("third", 9), yield* tryCall("third", 4), yield* tryCall("third", -1)]).toEqual([
    3,
    "odd: 4",
    "crashed: RangeError: negative",
  ])
  expect([yield* tryCall("half", 3), yield* tryCall("half", -2)]).toEqual([
    "odd: 3",
    "crashed: ValueError: -2 is negative",
  ])
  yield* failure(UnknownTask, tryCall("nowhere"))
  expect((yield* failure(TaskCrashed, Task.call(declare("block-the-loop"), null))).message).toContain("_async")
})

withPython(
  "an interrupted take leaves the item, and a waiting task does not hold its worker",
  function* ({ pythons: [on] }) {
    for (const name of ["take", "take-later"]) {
      const [source, events] = [yield* Channel.make({ capacity: 1 }), yield* Channel.make({ capacity: 2 })]
      const taking = yield* Effect.forkChild(Task.call(declare(name), [source, events], { on }))
      expect(yield* Channel.take(events)).toBe("waiting")
      expect(yield* Task.call(half, 2, { on })).toBe(1)
      yield* Fiber.interrupt(taking)
      expect(yield* Channel.take(events)).toBe("interrupted")
      yield* Channel.put(source, "kept")
      expect(yield* Channel.take(source)).toBe("kept")
    }
  },
)

withPythonOnce("takes that time out lose no item", function* () {
  const source = yield* Channel.make()
  const taken = yield* Task.spawn(declare("take-impatiently"), source)
  for (const item of upTo(100)) yield* Channel.put(source, item)
  yield* Channel.close(source)
  expect(yield* Future.get(taken)).toEqual(upTo(100))
})

withPython("a computing task sees that its caller gave up", function* () {
  const folder = yield* scratchFolder
  const spinning = yield* Effect.forkChild(Task.call(declare("spin"), { folder, heeds: true }))
  yield* appears(folder, "started")
  yield* Fiber.interrupt(spinning)
  expect(yield* appears(folder, "ended")).toBe(true)
})

withPython("short work goes round a worker that computes", function* ({ pythons: [busy, idle] }) {
  const folder = yield* scratchFolder
  const spinning = yield* Task.spawn(declare("spin"), { folder }, { on: busy })
  yield* appears(folder, "started")
  const places = yield* Effect.forEach(upTo(30), () => Task.call(declare("whereabouts"), null), {
    concurrency: "unbounded",
  })
  expect(new Set(places.map(({ worker }) => worker))).toEqual(new Set([idle]))
  writeFileSync(join(folder, "go"), "")
  yield* Future.get(spinning)
})

withPython("a Python actor handles one message at a time, and is left when it stops", function* () {
  const events = yield* Channel.make({ capacity: 2 })
  const account = yield* Actor.spawn(Account, { balance: 10, events })
  const balances = yield* Effect.forEach(upTo(20), () => account.ask.deposit(1), { concurrency: "unbounded" })
  expect(balances).toEqual(upTo(20).map((n) => 11 + n))
  expect((yield* failure(Shortfall, account.ask.withdraw(31))).missing).toBe(1)
  yield* account.tell.withdraw(5)
  expect(yield* account.ask.balance()).toBe(25)
  expect((yield* failure(InvalidValue, account.ask.balanse())).message).toContain('"balance"')
  yield* Actor.stop(account)
  expect([yield* Channel.take(events), yield* Channel.take(events)]).toEqual(["opened", "closed"])
  yield* failure(ActorStopped, account.ask.balance())
})

withPythonOnce("busy actors do not keep tasks from their worker", function* ({ pythons: [on] }) {
  const accounts = yield* Effect.forEach(upTo(3), () => Actor.spawn(Account, { balance: 0 }, { on }))
  for (const account of accounts)
    yield* Effect.forkChild(
      Effect.forEach(upTo(20), () => Effect.forever(account.ask.balance()), { concurrency: "unbounded" }),
    )
  for (const n of [2, 4, 6]) expect(yield* Task.call(half, n, { on })).toBe(n / 2)
})

withPythonOnce("an exception crashes a Python actor, which restarts", function* () {
  expectWarnings(/"account" crashed, and is being restarted.*KeyError/s)
  const account = yield* Actor.spawn(Account, { balance: 1 }, { restart: { max: 1, within: "1 minute" } })
  yield* account.ask.deposit(5)
  expect((yield* failure(TaskCrashed, account.ask.audit())).cause.name).toBe("KeyError")
  expect(yield* account.ask.balance()).toBe(1)
  expect((yield* failure(TaskCrashed, Actor.spawn(Account, { balance: -1 }))).message).toContain("no debts")
})

withPython("Python asks actors and entities of either language, and a cycle of asks fails", function* () {
  expect(yield* python("x.ask('greet', 'Ann')", yield* Actor.spawn(Greeter, "Hello"))).toBe("Hello, Ann")
  const account = Actor.entity(Account, "four")
  expect(yield* python("[x.tell('deposit', 2), x.ask('balance')]", account)).toEqual([null, 6])
  expect((yield* Effect.flip(account.ask.ask_back(account))).message).toMatch(/account\["four"\].*account\["four"\]/)
})

withPythonOnce("a Python actor comes back after its worker was killed", function* ({ pythons: [on] }) {
  expectWarnings(WORKER_LOST, /"account" was lost with its worker/)
  const restart = { max: 1, within: "1 minute" }
  const accounts = yield* Effect.forEach([1, 2], (balance) => Actor.spawn(Account, { balance }, { restart }))
  yield* failure(WorkerLost, python("os._exit(1)", null, { on }))
  expect(yield* Effect.forEach(accounts, (account) => account.ask.balance())).toEqual([1, 2])
})

withPython("a segfault is WorkerLost, and a retry runs on another worker", function* () {
  expectWarnings(WORKER_LOST)
  const lost = yield* failure(WorkerLost, Task.call(declare("segfault"), null))
  expect(lost.message).toMatch(/killed by SIGSEGV.*tasks\.py", line \d+ in segfault/s)
  const marker = join(yield* scratchFolder, "crashed")
  expect(yield* Task.call(declare("segfault"), marker, { retries: 1 })).toBe("survived")
})

withPythonOnce("a task that ignores its interruption is killed after `killAfter`", function* ({ pythons: [on] }) {
  const folder = yield* scratchFolder
  const { pid } = (yield* Cluster.workers).find(({ id }) => id === on)
  expect(yield* python("os.getpid()", null, { on })).toBe(pid)
  const spinning = yield* Effect.forkChild(Task.call(declare("spin"), { folder }, { on, killAfter: 1 }))
  yield* appears(folder, "started")
  yield* Fiber.interrupt(spinning)
  expect((yield* failure(WorkerLost, Task.call(half, 2, { on }))).message).toContain("ran on")
  expect(() => process.kill(pid, 0)).toThrow("ESRCH")
})
