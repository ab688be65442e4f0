import { join } from "node:path"
import { InvalidValue, Task, Unserializable } from "tutti"
import { DArray, Partitions, SharedArray } from "tutti/data"
import { expect } from "vitest"
import { failure, onEveryTransport } from "../../../runtime/test/harness.ts"
import { newDirectory, upTo } from "./ground.ts"
import { addMany, sign } from "./sharedTasks.ts"
import { readFirstRow } from "./tasks.ts"

const SHARING = ["in-process", "threads"]

const add = (left, right) => left + right

onEveryTransport("arrays and partitions are worked on where they lie, saved and loaded", function* () {
  const data = upTo(3000)
  const array = yield* DArray.scatter(data, { columns: 3 })
  expect(array.parts).toEqual([
    { worker: 2, start: 0, rows: 500 },
    { worker: 3, start: 500, rows: 500 },
  ])
  expect(yield* DArray.mapReduce(array, ({ rows, columns }) => `${rows}x${columns} `, add)).toBe("500x3 500x3 ")
  expect((yield* DArray.stats(array)).mean).toEqual([1498.5, 1499.5, 1500.5])
  expect(yield* DArray.median(array)).toEqual([1498.5, 1499.5, 1500.5])
  const other = yield* DArray.copy(array, { on: [3, 2, 3] })
  const sums = yield* DArray.zipWith([array, other], ([a, b]) => a.data.map((x, i) => x + b.data[i]))
  const directory = newDirectory()
  yield* DArray.save(sums, directory)
  expect(yield* DArray.gather(yield* DArray.load(directory, { on: [3] }))).toEqual(data.map((x) => 2 * x))

  const shared = SharedArray.make(Int8Array, 2)
  const copied = yield* DArray.scatter(shared)
  shared.fill(1)
  expect([...(yield* DArray.gather(copied))]).toEqual([0, 0])

  yield* Partitions.save(yield* Partitions.split(["a b", "c", "d e f"]), directory)
  const texts = yield* Partitions.load(directory)
  expect(yield* Partitions.mapReduce(texts, (all) => all.join(" ").split(" ").length, add)).toBe(6)
})

onEveryTransport("parts get an input and their neighbours' rows, and go through a .npy file", function* () {
  const file = join(newDirectory(), "sums.npy")
  const array = yield* DArray.scatter(upTo(4))
  yield* DArray.update(array, ([{ data }, by]) => data.map((x) => x * by), { input: 10 })
  const sumOfEdges = ({ before, after, data }) => data.map((x) => x + (before[0] ?? 0) + (after[0] ?? 0))
  yield* DArray.writeNpy(yield* DArray.mapOverlap(array, sumOfEdges, { depth: 1 }), file)
  expect([...(yield* DArray.gather(yield* DArray.readNpy(file)))]).toEqual([20, 30, 30, 40])
  yield* failure(InvalidValue, DArray.update(array, readFirstRow, { input: array }))
})

onEveryTransport("threads write to one array, and other processes are refused it", function* ({ transport }) {
  const array = SharedArray.make(Int32Array, 5)
  if (!SHARING.includes(transport)) {
    const error = yield* failure(Unserializable, Task.everywhere(sign, array))
    return expect(error.message).toMatch(/shared memory.*never copied/)
  }
  yield* Task.everywhere(sign, array)
  expect([...array]).toEqual([2, 2, 2, 3, 3])
  yield* Task.call((view) => Atomics.store(view, 0, 9), array.subarray(4))
  expect(array[4]).toBe(9)

  const arrays = [Float64Array, Float32Array, Int32Array].map((type) => SharedArray.make(type, 4).subarray(1))
  const gate = transport === "threads" ? SharedArray.make(Int32Array, 1) : undefined
  yield* Task.everywhere(addMany, { arrays, times: 50_000, gate })
  for (const each of arrays) expect([...each]).toEqual([0, 200_000, 0])
})
