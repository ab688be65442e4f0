import { Effect } from "effect"
import { Cluster, InvalidValue, RefReleased, RemoteRef, Task, TaskCrashed, Unserializable, WorkerLost } from "tutti"
import { DArray, Partitions } from "tutti/data"
import { expect } from "vitest"
import { failure } from "../../../runtime/test/harness.ts"
import { inProcess, upTo } from "./ground.ts"
import { firstOfNext, medianOf, Refused, refuse, statsOfOwn } from "./tasks.ts"

const add = (left, right) => left + right

inProcess("an array can be passed to a task, which uses it there", function* () {
  expect(yield* Task.call(medianOf, yield* DArray.scatter(upTo(6)))).toEqual([2.5])
})

inProcess("functions take along what they use, another array included", function* () {
  const [factor, other] = [3, yield* DArray.scatter(upTo(6))]
  const scale = (n) => factor * n
  const made = yield* DArray.generate({ rows: 6 }, ({ start, rows }) =>
    new Float64Array(rows).map((_, i) => scale(start + i)),
  )
  const scaled = yield* DArray.map(made, ({ data }) => data.map(scale))
  expect([...(yield* DArray.slice(scaled, 4, 6))]).toEqual([36, 45])
  expect([...(yield* Task.call((from) => DArray.slice(other, from, 6), 4))]).toEqual([4, 5])
})

inProcess("work on each part can read its neighbour's rows, and is refused what would wait for itself", function* () {
  const array = yield* DArray.scatter(upTo(6))
  yield* Effect.forEach([2, 3, 4], (worker) => RemoteRef.set(RemoteRef.named("array", worker), array))
  expect(yield* DArray.mapReduce(array, firstOfNext, (left, right) => left.concat(right))).toEqual([2, 4, 0])
  yield* failure(InvalidValue, DArray.forEach(array, statsOfOwn))
})

inProcess("a part larger than one piece travels whole, both ways", function* () {
  const data = new Float64Array(2 ** 21 + 7)
  for (let i = 0; i < data.length; i++) data[i] = i
  const back = yield* DArray.slice(yield* DArray.scatter(data, { on: [2] }), 3, data.length)
  expect(Buffer.from(back.buffer).equals(Buffer.from(data.buffer, 24))).toBe(true)
})

inProcess("no array shares memory with its source", function* () {
  const data = Buffer.from([3, 2, 1, 6, 5, 4])
  const array = yield* DArray.scatter(data, { columns: 3 })
  data.fill(0)
  const derived = [yield* DArray.map(array, (part) => part.data), yield* DArray.copy(array)]
  for (const each of derived) yield* DArray.update(each, (part) => part.data.fill(9))
  yield* DArray.mapRows(array, (row) => row.sort())
  yield* DArray.forEach(array, (part) => Object.assign(part, { start: 7, data: () => {} }))
  yield* DArray.median(array)
  expect(yield* DArray.gather(array)).toEqual(Uint8Array.of(3, 2, 1, 6, 5, 4))

  const lists = yield* Partitions.scatter([[1], [2]])
  const same = yield* Partitions.map(lists, (list) => list)
  yield* Partitions.forEach(same, (list) => list.push(0))
  expect([yield* Partitions.gather(lists), yield* Partitions.gather(same)].map(String)).toEqual(["1,2", "1,0,2,0"])
})

inProcess("stats keep their digits near 1e9, after an outlier, and with infinities", function* () {
  const near = Float64Array.from({ length: 30_000 }, (_, i) => 1e9 + (i % 3) / 1024)
  const { mean, sd } = yield* DArray.stats(yield* DArray.scatter(near))
  expect(mean).toEqual([1e9 + 1 / 1024])
  expect(sd[0] * 1024).toBeCloseTo(Math.sqrt(20_000 / 29_999), 12)
  const outlier = new Float64Array(10_000).fill(0.1).fill(1e12 + 0.1, 0, 1)
  expect((yield* DArray.stats(yield* DArray.scatter(outlier))).sd[0] / 1e10).toBeCloseTo(1, 9)
  const odd = yield* DArray.scatter(Float64Array.of(Infinity, 1, 1, NaN, 2, 2), { columns: 2 })
  expect(yield* DArray.stats(odd)).toEqual({ mean: [Infinity, NaN], sd: [NaN, NaN] })
})

inProcess("work fails with its own error or its crash, and leaves nothing behind", function* () {
  const array = yield* DArray.scatter(upTo(6))
  const values = yield* Partitions.scatter([1, 2])
  const { handles } = yield* Cluster.stats
  const uses = (work) => [
    DArray.generate({ rows: 3 }, work),
    DArray.zipWith([array, array], work),
    ...[DArray.map, DArray.update, DArray.forEach, DArray.mapRows, DArray.mapColumns].map((use) => use(array, work)),
    DArray.mapReduce(array, work, add),
    Partitions.generate(2, work),
    ...[Partitions.map, Partitions.update, Partitions.forEach].map((use) => use(values, work)),
    Partitions.mapReduce(values, work, add),
  ]
  for (const use of uses(refuse)) expect((yield* failure(Refused, use)).why).toBe("no")
  for (const use of uses(() => JSON.parse("{")))
    expect((yield* failure(TaskCrashed, use)).cause.name).toBe("SyntaxError")
  yield* failure(Unserializable, Partitions.scatter([1, () => {}]))
  yield* Effect.scoped(Effect.flatMap(DArray.copy(array, { on: [4] }), (by) => DArray.median(array, { by })))
  expect((yield* Cluster.stats).handles).toBe(handles)
})

inProcess("release frees the parts, and may be repeated", function* () {
  const { handles } = yield* Cluster.stats
  const [array, values] = [yield* DArray.scatter(upTo(6)), yield* Partitions.scatter("ab".split(""))]
  for (let times = 0; times < 2; times++) yield* Effect.all([DArray.release(array), Partitions.release(values)])
  expect((yield* Cluster.stats).handles).toBe(handles)
  yield* failure(RefReleased, DArray.gather(array))
  yield* failure(RefReleased, Partitions.gather(values))
})

inProcess("bad input is named, and the array is unharmed", function* () {
  const data = Float64Array.of(0, 1, 2, 3, 4, 5.5)
  const [array, flat] = [yield* DArray.scatter(data, { columns: 2 }), yield* DArray.scatter(data)]
  const cases = [
    [DArray.scatter([1, 2]), /typed array/],
    [DArray.scatter(data, { columns: 4 }), /6 numbers do not make whole rows of 4/],
    [DArray.scatter(data, { columns: 0 }), /`columns`/],
    [DArray.scatter(data, { on: [] }), /`on`/],
    [DArray.gather(DArray.scatter(data)), /yield\*/],
    [DArray.stats(undefined), /Expected a DArray/],
    [DArray.generate({ rows: 1.5 }, () => 0), /`rows`/],
    [DArray.generate({ rows: 1, columns: 2 }, () => new Int8Array(3)), /row 0 gave 3 numbers. It must give 2/],
    [DArray.slice(array, 2, 4), /from 2 to 3, and is 4/],
    [DArray.map(array, () => [1]), /must give a typed array/],
    [DArray.map(array, ({ start }) => new Int8Array(start + 1)), /1 columns for row 0.*2 columns for row 1/],
    [DArray.update(array, () => [1]), /1 numbers in place of 2/],
    [DArray.update(array, () => [undefined, undefined]), /only numbers, or no array/],
    [DArray.zipWith([array, flat], () => 0), /same number of rows, and these have 3, 6/],
    [DArray.zipWith(array, flat), /in one array/],
    [DArray.mapReduce(array, () => 0), /combines/],
    [DArray.select(array, [2]), /from 0 to 1, and is 2/],
    [DArray.select(array, []), /one column at least/],
    [DArray.mapRows(array, ([x]) => (x === 2 ? ["2"] : [x])), /row 1 gave \[ '2' \]/],
    [DArray.mapColumns(array, () => [1], { columns: [1] }), /column 1.*must give 3 numbers/],
    [DArray.count(array), /row 2, column 1 is 5.5/],
    [DArray.stats(flat, { by: flat }), /that of row 5 is 5.5/],
    [DArray.median(array, { by: array }), /one column/],
    [DArray.count(flat, flat), /by: buckets/],
    [DArray.save(array, ""), /directory/],
    [Partitions.scatter([]), /number of partitions/],
    [Partitions.split("text"), /iterable/],
    [Partitions.gather(array), /Expected Partitions/],
  ]
  for (const [effect, message] of cases) expect((yield* failure(InvalidValue, effect)).message).toMatch(message)
  expect(yield* DArray.gather(array)).toEqual(data)
})

inProcess("the error for a lost worker says which rows went with it, and the others can be read", function* () {
  const [extra] = yield* Cluster.add(1)
  const array = yield* DArray.scatter(upTo(6), { on: [2, extra] })
  const values = yield* Partitions.scatter([1, 2], { on: [2, extra] })
  yield* Cluster.remove([extra])
  for (const use of [DArray.gather, DArray.stats, DArray.median, DArray.scale, DArray.copy])
    expect((yield* failure(WorkerLost, use(array))).message).toMatch(`Worker ${extra} held rows 3 to 5 of an array`)
  expect((yield* failure(WorkerLost, Partitions.gather(values))).message).toMatch("held partition 1")
  expect(yield* DArray.slice(array, 0, 3)).toEqual(upTo(3))
  yield* DArray.release(array)
})
