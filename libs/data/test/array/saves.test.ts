import { cpSync, existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs"
import { readdir } from "node:fs/promises"
import { hostname } from "node:os"
import { join } from "node:path"
import { Effect, Fiber } from "effect"
import { Channel, Cluster, RemoteRef, StoreFailed, Task, Unserializable, WorkerLost } from "tutti"
import { DArray, Partitions } from "tutti/data"
import { expect, test } from "vitest"
import { eventually, failure, openCluster } from "../../../runtime/test/harness.ts"
import { allowWarnings } from "../../../runtime/test/warnings.ts"
import { inProcess, newDirectory, upTo } from "./ground.ts"

const fixture = (name) => join(import.meta.dirname, "fixtures", name)
const partsIn = (directory) =>
  readdirSync(directory)
    .filter((name) => name.endsWith(".part"))
    .sort()
const loaded = (directory, options?) => Effect.flatMap(DArray.load(directory, options), DArray.gather)
const messageOf = (effect) => Effect.map(failure(StoreFailed, effect), ({ message }) => message)

function* saved(data, options?) {
  const directory = newDirectory()
  yield* DArray.save(yield* DArray.scatter(data, options), directory)
  return directory
}

inProcess("saves of version 1 are read", function* () {
  expect(yield* DArray.load(fixture("array-v1"))).toMatchObject({ rows: 3, columns: 2 })
  expect(yield* loaded(fixture("array-v1"))).toEqual(Float32Array.of(1.5, -2, NaN, 4, 5, 6))
  expect(yield* Partitions.gather(yield* Partitions.load(fixture("partitions-v1")))).toEqual([
    { title: "é", at: new Date(0) },
    new Map([[1n, Int16Array.of(-1, 2)]]),
  ])
})

inProcess("a part of several blocks is read at any boundary", function* () {
  const data = new Float64Array(600_000)
  for (let i = 0; i < data.length; i++) data[i] = i
  const back = yield* loaded(yield* saved(data, { columns: 3, on: [2] }))
  expect(Buffer.from(back.buffer).equals(Buffer.from(data.buffer))).toBe(true)
})

inProcess("a new save replaces the old, and unlink removes only what saves wrote", function* () {
  const directory = yield* saved(upTo(6))
  writeFileSync(join(directory, "notes.part"), "mine")
  yield* DArray.save(yield* DArray.scatter(upTo(2, Int8Array), { on: [3] }), directory)
  expect(yield* loaded(directory)).toEqual(upTo(2, Int8Array))
  expect(partsIn(directory)).toHaveLength(2)
  writeFileSync(join(directory, "tutti-0123456789abcdef-7.part"), "left by a crash")
  yield* DArray.unlink(directory)
  expect(readdirSync(directory)).toEqual(["notes.part"])
  rmSync(join(directory, "notes.part"))
  for (let times = 0; times < 2; times++) yield* DArray.unlink(directory)
  expect(existsSync(directory)).toBe(false)
})

inProcess("a save that fails or is interrupted leaves the old one, and nothing else", function* () {
  allowWarnings(/are of no use, and may be left/)
  const directory = yield* saved(upTo(6))
  const before = readdirSync(directory)
  const withHandle = yield* Partitions.scatter([1, { ref: yield* RemoteRef.make(0) }])
  expect((yield* failure(Unserializable, Partitions.save(withHandle, directory))).path).toBe("partition.ref")

  const [extra] = yield* Cluster.add(1)
  const array = yield* DArray.scatter(upTo(4), { on: [2, extra] })
  const gate = yield* Channel.make()
  const holdSecondPart = Task.inline(async ({ start }, gate) => start > 0 && (await gate.take(), gate.take()), gate)
  const holder = yield* Effect.forkChild(DArray.forEach(array, holdSecondPart))
  yield* Channel.put(gate, 0)
  const saving = yield* Effect.forkChild(DArray.save(array, directory))
  yield* eventually(
    Effect.promise(() => readdir(directory)),
    (names) => names.length > before.length,
  )
  yield* Fiber.interrupt(saving)
  expect(readdirSync(directory)).toEqual(before)
  yield* Channel.put(gate, 0)
  yield* Fiber.join(holder)

  yield* Cluster.remove([extra])
  yield* failure(WorkerLost, DArray.save(array, directory))
  expect(yield* loaded(directory)).toEqual(upTo(6))
})

inProcess("damage is found, and the file is named", function* () {
  const original = yield* saved(upTo(9))
  const part = partsIn(original)[1]
  const manifest = "tutti-save.json"
  const edit = (from, to) => (file) => writeFileSync(file, readFileSync(file, "utf8").replace(from, to))
  const cases = [
    [part, (file) => writeFileSync(file, readFileSync(file).fill(1, 5, 6)), /fail their checksum/],
    [part, (file) => truncateSync(file, 8), /8 bytes in place of 24/],
    [part, rmSync, /No node can reach part 1/],
    [manifest, edit('"columns": 1', '"columns": 3'), /damaged/],
    [manifest, (file) => truncateSync(file, 40), /damaged/],
    [manifest, edit('"version": 1', '"version": 2'), /version 2.*Upgrade/],
    [manifest, rmSync, /no save in/],
  ]
  for (const [name, harm, expected] of cases) {
    const directory = newDirectory()
    cpSync(original, directory, { recursive: true })
    harm(join(directory, name))
    const message = yield* messageOf(DArray.load(directory))
    expect(message).toMatch(expected)
    expect(message).toContain(name)
  }
  expect(yield* messageOf(Partitions.load(original))).toMatch("Read it with DArray.load")
  const underFile = join(original, manifest, "inside")
  expect(yield* messageOf(DArray.save(yield* DArray.load(original), underFile))).toMatch(/Could not write.*ENOTDIR/)
})

// A relative path starts at each node's working directory, so a worker with its own has a disk of its own.
test("saves work on disks that hosts don't share", async () => {
  const [here, there] = [newDirectory(), newDirectory()]
  const original = process.cwd()
  process.chdir(here)
  const cluster = await openCluster({ transport: "processes", workers: 0 })
  try {
    await cluster.run(
      Effect.gen(function* () {
        const [far] = yield* Cluster.add(1, { cwd: there })
        const array = yield* DArray.scatter(upTo(5), { on: [1, far] })
        for (const directory of ["a", "a", "b"]) yield* DArray.save(array, directory)
        expect([here, there].map((disk) => partsIn(join(disk, "a")).length)).toEqual([1, 1])
        for (const on of [[1], [far], [far, 1, far]]) expect(yield* loaded("a", { on })).toEqual(upTo(5))
        yield* Partitions.save(yield* Partitions.scatter(["x", "y"], { on: [far, 1] }), "b")
        expect(yield* Partitions.gather(yield* Partitions.load("b", { on: [1, far] }))).toEqual(["x", "y"])
        yield* Partitions.unlink("b")
        expect([here, there].map((disk) => readdirSync(disk))).toEqual([["a"], ["a"]])

        yield* Cluster.remove([far])
        const named = `part 1 (${partsIn(join(there, "a"))[0]}, written on ${hostname()})`
        expect(yield* messageOf(DArray.load("a"))).toContain(named)
        expect(yield* messageOf(DArray.unlink("a"))).toContain(named)
        expect(readdirSync(here)).toEqual([])
      }),
    )
  } finally {
    await cluster.close()
    process.chdir(original)
  }
})
