import { Effect, Fiber } from "effect"
import { Actor, Channel, Cluster, Collective, Future, InvalidValue, Parallel, Task } from "tutti"
import { DArray } from "tutti/data"
import { expect } from "vitest"
import { failure } from "../../../runtime/test/harness.ts"
import { inProcess, upTo } from "./ground.ts"
import { gatherLater, Refused, readFirstRow, refuse, Viewer } from "./tasks.ts"

const add = (left, right) => left + right

const numbersOf = (array) => Effect.map(DArray.gather(array), (numbers) => [...numbers])

inProcess("with an input, the work takes the part and its own copy of that", function* () {
  const array = yield* DArray.scatter(upTo(3))
  const times = ([{ data }, by]) => data.map((x) => x * by)
  yield* DArray.update(array, times, { input: 2 })
  yield* DArray.update(times, { input: 5 })(array)
  expect(yield* numbersOf(yield* DArray.map(array, times, { input: 3 }))).toEqual([0, 30, 60])
  const zipped = yield* DArray.zipWith([array, array], ([[a, b], c]) => a.data.map((x) => x + b.data[0] + c), {
    input: 1,
  })
  expect(yield* numbersOf(zipped)).toEqual([1, 21, 41])
  expect(yield* DArray.mapReduce(array, ([_, list]) => list.push(0), add, { input: [] })).toBe(3)
  expect(yield* DArray.mapReduce(([{ rows }, input]) => `${rows}${input} `, add, { input: undefined })(array)).toBe(
    "1undefined ".repeat(3),
  )
  const seen = yield* Channel.make({ capacity: 3 })
  yield* DArray.forEach([array, zipped], ([[, { data }], to]) => Channel.put(to, data[0]), { input: seen })
  expect((yield* Effect.replicateEffect(Channel.take(seen), 3)).sort()).toEqual([1, 21, 41])
  yield* failure(Refused, DArray.forEach([array, array], refuse))
})

inProcess("the parts of an array can be the members of a collective", function* () {
  const [array, group] = [yield* DArray.scatter(Float64Array.of(1, 2, 5)), yield* Collective.make(3)]
  const normalize = ([{ data, start }, group]) =>
    Effect.map(Collective.allReduce(group, start, data[0], add), (total) => [data[0] / total])
  for (let times = 0; times < 2; times++) yield* DArray.update(array, normalize, { input: group })
  expect(yield* numbersOf(array)).toEqual([1 / 8, 2 / 8, 5 / 8])
})

inProcess("a window over the rows gives what a plain loop does, however deep and however they are split", function* () {
  const [rows, columns] = [7, 2]
  const data = upTo(rows * columns, Int16Array).map((x) => x * x)
  const windowSums = ([{ before, data, after, columns }, depth]) => {
    const all = [...before, ...data, ...after]
    const weighted = (at, offset) => (all[before.length + at + (offset - depth) * columns] ?? 0) * (offset + 1)
    return Float64Array.from(data, (_, at) =>
      Array.from({ length: 2 * depth + 1 }, (_, offset) => weighted(at, offset)).reduce((sum, x) => sum + x),
    )
  }
  for (const on of [[2], [2, 3, 4], [2, 2, 3, 1, 4, 4, 3]]) {
    const array = yield* DArray.scatter(data, { columns, on })
    for (const depth of [0, 1, 3, 9])
      expect(yield* DArray.gather(yield* DArray.mapOverlap(array, windowSums, { depth, input: depth }))).toEqual(
        windowSums([{ before: [], data, after: [], columns }, depth]),
      )
  }
})

inProcess("the rows beside a part are copies, no more than were asked for, and are freed", function* () {
  const array = yield* DArray.scatter(upTo(9))
  const { handles } = yield* Cluster.stats
  const lengths = ({ before, after, data }) => data.map(() => 10 * before.fill(0).length + after.fill(0).length)
  const mapped = yield* DArray.mapOverlap(lengths, { depth: 2 })(array)
  expect(yield* numbersOf(mapped)).toEqual([2, 2, 2, 22, 22, 22, 20, 20, 20])
  expect(yield* DArray.gather(array)).toEqual(upTo(9))
  yield* DArray.release(mapped)
  yield* failure(Refused, DArray.mapOverlap(array, refuse, { depth: 1 }))
  const untrimmed = DArray.mapOverlap(array, ({ rows }) => new Float64Array(rows + 1), { depth: 1 })
  expect((yield* failure(InvalidValue, untrimmed)).message).toContain("nothing is trimmed")
  for (const options of [undefined, { depth: -1 }, { depth: 1.5 }])
    expect((yield* failure(InvalidValue, DArray.mapOverlap(array, lengths, options))).message).toMatch("`depth`")
  expect((yield* Cluster.stats).handles).toBe(handles)
  expect(yield* DArray.mapOverlap(yield* DArray.scatter(upTo(0)), lengths, { depth: 1 })).toMatchObject({ rows: 0 })
})

inProcess("the work of an update is refused its own array, by whatever way it reads", function* () {
  const array = yield* DArray.scatter(upTo(4), { on: [2, 3] })
  const readers = [
    readFirstRow,
    ([{ start }, array]) => (start === 0 ? DArray.slice(array, 2, 4) : undefined),
    gatherLater,
    ([_, array]) => DArray.copy(array, { on: [4] }),
    ([_, array]) => Task.call((array) => DArray.gather(array), array, { on: 4 }),
    ([_, array]) =>
      Effect.flatMap(
        Task.spawn((array) => DArray.gather(array), array),
        Future.get,
      ),
    ([_, array]) => Parallel.map([array], (array) => DArray.gather(array)),
    ([_, array]) => DArray.mapOverlap(array, ({ data }) => data, { depth: 1 }),
  ]
  for (const reader of readers) {
    const error = yield* Effect.flip(DArray.update(array, reader, { input: array }))
    expect(error.message).toMatch(/DArray.update cannot read its own array.*mapOverlap/)
  }
  const viewer = yield* Actor.spawn(Viewer, array)
  const asked = yield* Effect.flip(DArray.update(array, ([_, viewer]) => viewer.ask.look(), { input: viewer }))
  expect(asked.message).toMatch("cannot read its own array")
  expect(yield* viewer.ask.look()).toEqual(upTo(4))
  // Once an update is over, all may read again, and it may itself read a copy.
  const addLast = ([{ data }, old]) => Effect.map(DArray.slice(old, 3, 4), ([last]) => data.map((x) => x + last))
  yield* DArray.update(array, addLast, { input: yield* DArray.copy(array) })
  expect([...(yield* Task.call((array) => DArray.gather(array), array, { on: 3 }))]).toEqual([3, 4, 5, 6])
})

inProcess("code that an update does not wait for may watch it, on any node", function* () {
  const [array, gate] = [yield* DArray.scatter(upTo(2), { on: [2] }), yield* Channel.make()]
  const fillAndWait = ([{ data }, gate]) => Effect.andThen(Channel.put(gate, data.fill(7).length), Channel.take(gate))
  const updating = yield* Effect.forkChild(DArray.update(array, fillAndWait, { input: gate }))
  yield* Channel.take(gate)
  expect(yield* numbersOf(array)).toEqual([7, 7])
  for (const on of [2, 3]) expect([...(yield* Task.call((it) => DArray.gather(it), array, { on }))]).toEqual([7, 7])
  expect(yield* numbersOf(yield* DArray.copy(array))).toEqual([7, 7])
  yield* Channel.put(gate, undefined)
  yield* Fiber.join(updating)
})
