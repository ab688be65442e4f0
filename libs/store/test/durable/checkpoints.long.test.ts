import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect, Fiber, Stream } from "effect"
import { Channel, InvalidValue, Parallel, StoreFailed, Task, TaskCrashed, Unserializable } from "tutti"
import { afterAll, expect } from "vitest"
import { failure, onEveryTransport } from "../../../runtime/test/harness.ts"
import { expectWarnings } from "../../../runtime/test/warnings.ts"
import { eventually, test } from "../../../transport-nats/test/rig.ts"
import { Cents, fixed, stamp, straggle, toCents } from "./checkpointTasks.js"

const root = mkdtempSync(join(tmpdir(), "tutti-checkpoints-"))
afterAll(() => rmSync(root, { recursive: true }))

const fresh = () => mkdtempSync(join(root, "run-"))

const filesIn = (directory: string) => readdirSync(directory).map((name) => join(directory, name))

const numbers = (count: number) => [...Array(count).keys()]

/** The indices whose results differ, which are those that ran again. */
const redone = (before, after) => numbers(after.length).filter((at) => before[at]?.[1] !== after[at][1])

onEveryTransport("a map that is run again does only what is new, whatever its batches and its source", function* () {
  expectWarnings(/for other items/)
  for (const source of [numbers, (count) => Parallel.range(0, count), (count) => numbers(count).values()]) {
    const checkpoint = fresh()
    const first = yield* Parallel.map(source(500), stamp, { checkpoint })
    const second = yield* Parallel.map(source(503), stamp, { checkpoint, batchSize: 7 })
    expect(redone(first, second)).toEqual([500, 501, 502])
    expect(yield* Parallel.map(source(503), stamp, { checkpoint })).toEqual(second)
    expect((yield* Parallel.map(source(250), stamp, { checkpoint })).map(([item]) => item)).toEqual(numbers(250))
  }
})

onEveryTransport("a record is the same whether its items came in a typed array or in a plain one", function* () {
  const checkpoint = fresh()
  const noisy = (n) => n + Math.random()
  const first = yield* Parallel.map(Float64Array.from(numbers(2000)), noisy, { checkpoint, batchSize: 600 })
  for (const items of [numbers(2000), Int16Array.from(numbers(2000))])
    expect(yield* Parallel.map(items, noisy, { checkpoint })).toEqual(first)
})

onEveryTransport("changed items are noticed, and only their batches run again", function* ({ logged }) {
  const options = { checkpoint: fresh(), batchSize: 2 }
  const first = yield* Parallel.map([..."abcdef"], stamp, options)
  const second = yield* Parallel.map([..."abXdef"], stamp, { ...options, batchSize: 1 })
  expect(second.map(([item]) => item).join("")).toBe("abXdef")
  expect(redone(first, second)).toEqual([2, 3])
  yield* logged(/results of "checkpoints.stamp" for other items/)
  expect(yield* Parallel.map([..."abXdef"], stamp, options)).toEqual(second)
  yield* Parallel.map(Parallel.range(0, 4), stamp, options)
  expect((yield* Parallel.map(Parallel.range(1, 5), stamp, options)).map(([item]) => item)).toEqual([1, 2, 3, 4])
})

onEveryTransport("changed code, captures or `combine` never yield stale results", function* ({ logged }) {
  const checkpoint = fresh()
  expect(yield* Parallel.map([1], (n) => n + 1, { checkpoint })).toEqual([2])
  expect(yield* Parallel.map([1], (n) => n + 2, { checkpoint })).toEqual([3])
  yield* logged(/for other code/)
  for (const by of [10, 20]) {
    const scale = Task.inline((n, { by }) => n * by, { by })
    expect(yield* Parallel.map([1], scale, { checkpoint })).toEqual([by])
  }
  const reduce = (combine) => Parallel.reduce([2, 3, 4, 5], (n) => n, { checkpoint, batchSize: 2, initial: 1, combine })
  expect([yield* reduce((a, b) => a + b), yield* reduce((a, b) => a * b)]).toEqual([15, 120])
})

onEveryTransport("a failed run keeps what it finished, and failed items are never recorded", function* () {
  const options = { checkpoint: fresh(), on: 2 }
  const items = ["a", "b", "bad", "c"]
  yield* failure(TaskCrashed, Parallel.map(items, stamp, { ...options, batchSize: 2 }))
  expect(filesIn(options.checkpoint)).toHaveLength(1)
  const lenient = () => Parallel.map(items, stamp, { ...options, batchSize: 4, onError: () => ["?", Math.random()] })
  expect(redone(yield* lenient(), yield* lenient())).toEqual([2])
})

onEveryTransport("reduce, forEach and schemas resume too", function* () {
  const checkpoint = fresh()
  const sum = (count, initial) =>
    Parallel.reduce(Parallel.range(0, count), () => 1 + Math.random() / 1e6, {
      checkpoint,
      initial,
      batchSize: 3,
      combine: (a, b) => a + b,
    })
  const first = yield* sum(1000, 0)
  expect(yield* sum(1000, 0)).toBe(first)
  expect(Math.floor(yield* sum(1100, 5))).toBe(1105)

  const seen = join(checkpoint, "seen")
  const note = Task.inline((n, path) => process.getBuiltinModule("node:fs").appendFileSync(path, `${n}`), seen)
  for (const count of [3, 5]) yield* Parallel.forEach(numbers(count), note, { checkpoint })
  expect([...readFileSync(seen, "utf8")].sort().join("")).toBe("01234")

  const convert = Parallel.map([new Cents({ value: 1 })], toCents, { checkpoint })
  const converted = yield* convert
  expect(converted[0]).toBeInstanceOf(Cents)
  expect(yield* convert).toStrictEqual(converted)
})

onEveryTransport("an item that waits does not keep the rest of its batch from being recorded", function* () {
  const operations = [
    [Parallel.map, [1, 10, 100, 1000]],
    [Parallel.forEach, undefined],
    [Parallel.reduce, 1111, { initial: 0, combine: (a, b) => a + b }],
  ]
  for (const [operation, expected, more] of operations) {
    const [checkpoint, log] = [fresh(), join(fresh(), "log")]
    writeFileSync(log, "")
    const items = numbers(4).map((n) => [n, log])
    const run = operation(items, straggle, { checkpoint, batchSize: 4, ...more })
    const first = yield* Effect.forkChild(run)
    yield* Effect.promise(() => eventually(() => expect(filesIn(checkpoint)).toHaveLength(1)))
    yield* Fiber.interrupt(first)
    expect(yield* run).toEqual(expected)
    expect(readFileSync(log, "utf8")).toBe("01232")
  }
})

onEveryTransport("a torn tail is dropped, and damage elsewhere is reported with its place", function* () {
  const checkpoint = fresh()
  const map = Parallel.map(numbers(6), stamp, { checkpoint, batchSize: 2, on: 2 })
  const first = yield* map
  const [file] = filesIn(checkpoint)
  truncateSync(file, statSync(file).size - 3)
  expect(redone(first, yield* map)).toEqual([4, 5])
  const bytes = readFileSync(file)
  bytes[40] ^= 1
  writeFileSync(file, bytes)
  expect((yield* failure(StoreFailed, map)).message).toContain(`${file} is damaged between bytes 19 and`)
})

onEveryTransport("two runs on one directory do not harm each other", function* () {
  const checkpoint = fresh()
  const map = (batchSize) => Parallel.map(numbers(200), stamp, { checkpoint, batchSize })
  const runs = yield* Effect.all([map(3), map(7)], { concurrency: 2 })
  for (const [at, result] of (yield* map(5)).entries()) expect(runs.map((run) => run[at])).toContainEqual(result)
})

onEveryTransport("what cannot be checkpointed is refused, with the cure", function* () {
  const checkpoint = fresh()
  const channel = yield* Channel.make()
  expect((yield* failure(Unserializable, Parallel.map([{ channel }], stamp, { checkpoint }))).message).toMatch(
    /a handle/,
  )
  const unknown = Parallel.map([1], Task.declare("checkpoints.elsewhere"), { checkpoint })
  expect((yield* failure(InvalidValue, unknown)).message).toMatch(/Give the task a `version`/)
  yield* failure(InvalidValue, Parallel.map([1], stamp, { checkpoint: "" }))
  yield* failure(InvalidValue, Parallel.map([1], stamp, { checkpoint, batchSize: 0 }))
  yield* failure(InvalidValue, Stream.runDrain(Parallel.stream([1], stamp, { checkpoint })))
  const blocked = join(import.meta.filename, "below")
  expect((yield* failure(StoreFailed, Parallel.map([1], stamp, { checkpoint: blocked }))).message).toContain(blocked)
})

onEveryTransport("format 1 is still read", function* () {
  const checkpoint = fresh()
  cpSync(join(import.meta.dirname, "fixtures/checkpoint-1"), checkpoint, { recursive: true })
  expect(yield* Parallel.map(["a", "b", "c"], fixed, { checkpoint })).toEqual(["recorded a", "recorded b", "afresh"])
})

const RESUMABLE = [process.execPath, join(import.meta.dirname, "resumable.js")]

test("after SIGKILL, the same program does only what is left", async ({ rig }) => {
  const checkpoint = join(rig.directory, "work")
  const argv = [...RESUMABLE, checkpoint, "400"]
  const killed = rig.run(argv)
  await eventually(() => expect(statSync(filesIn(checkpoint)[0]).size).toBeGreaterThan(100))
  await killed.kill()
  const resumed = rig.run(argv)
  await resumed.says(/right: true/)
  expect(resumed.output.match(/^ran/gm)?.length ?? 0).toBeLessThan(400)
})

test("a disk with no room ends the map with the place", async ({ rig }) => {
  const full = rig.run(["sh", "-c", 'ulimit -f 1 && exec "$@"', "sh", ...RESUMABLE, rig.directory, "100000"])
  expect(await full.exited).toBe(1)
  expect(full.output).toContain(`could not write the checkpoint in ${rig.directory}: EFBIG`)
})
