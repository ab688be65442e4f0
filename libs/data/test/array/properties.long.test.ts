import fc from "fast-check"
import { Task } from "tutti"
import { DArray, Partitions } from "tutti/data"
import { expect, test } from "vitest"
import { newDirectory, run } from "./ground.ts"

const TYPES = [Float64Array, Float32Array, Int32Array, Uint32Array, Int16Array, Uint16Array, Int8Array, Uint8Array]

/** Any split: over the controller too, and with several parts on one worker. */
const splits = fc.array(fc.integer({ min: 1, max: 4 }), { minLength: 1, maxLength: 5 })

/** Rows as plain arrays, a bucket for each, and two ways to split them. */
const cases = (cell, types = TYPES) =>
  fc.integer({ min: 1, max: 3 }).chain((columns) =>
    fc
      .record({
        type: fc.constantFrom(...types),
        lines: fc.array(fc.tuple(fc.integer({ min: -1, max: 2 }), ...Array(columns).fill(cell)), {
          maxLength: 30,
          size: "max",
        }),
        on: splits,
        otherOn: splits,
      })
      .map(({ lines, type, ...rest }) => {
        const rows = lines.map((line) => [...type.from(line.slice(1))])
        return { ...rest, type, columns, rows, data: type.from(rows.flat()), buckets: lines.map((line) => line[0]) }
      }),
  )

const moderate = fc.integer({ min: -4000, max: 4000 }).map((n) => n / 8)

const property = (name, arbitrary, numRuns, body) =>
  test(name, () =>
    fc.assert(
      fc.asyncProperty(arbitrary, (it) => run(() => body(it))),
      { seed: 1, numRuns },
    ),
  )

const scatter = ({ data, columns, on }) => DArray.scatter(data, { columns, on })
const columnsOf = (rows, columns) => Array.from({ length: columns }, (_, column) => rows.map((row) => row[column]))
const sum = (values) => values.reduce((total, x) => total + x, 0)
const meanOf = (values) => sum(values) / values.length
const sdOf = (values) =>
  values.length < 2 ? NaN : Math.sqrt(sum(values.map((x) => (x - meanOf(values)) ** 2)) / (values.length - 1))
const near = (values) => values.map((x) => (Number.isNaN(x) ? x : expect.closeTo(x, 9 - Math.log10(1 + Math.abs(x)))))
const rising = (values) => values.toSorted((a, b) => (a < b ? -1 : a > b ? 1 : 0))

const medianOf = (values) => {
  if (values.length === 0 || values.some(Number.isNaN)) return NaN
  const [low, high] = [(values.length - 1) >> 1, values.length >> 1].map((at) => rising(values)[at])
  return (Math.abs(low + high) === Infinity ? low / 2 + high / 2 : (low + high) / 2) + 0
}

/** Checks a statistic of all rows, and by buckets that are split another way. */
const agrees = (statistic, plain, seen = (result) => result) =>
  function* (it) {
    const { rows, columns, buckets } = it
    const array = yield* scatter(it)
    expect(seen(yield* statistic(array))).toEqual(plain(columnsOf(rows, columns)))
    const by = yield* DArray.scatter(Int8Array.from(buckets), { on: it.otherOn })
    const rowsIn = (bucket) => rows.filter((_, row) => buckets[row] === bucket)
    expect(Array.from(yield* statistic(array, { by }), ([bucket, result]) => [bucket, seen(result)])).toEqual(
      rising([...new Set(buckets)]).map((bucket) => [bucket, plain(columnsOf(rowsIn(bucket), columns))]),
    )
  }

property(
  "stats agree with two passes",
  cases(moderate),
  50,
  agrees(DArray.stats, (columns) => ({ mean: near(columns.map(meanOf)), sd: near(columns.map(sdOf)) })),
)

property(
  "the median agrees with a sort, with many ties",
  cases(fc.integer({ min: -3, max: 3 })),
  40,
  agrees(DArray.median, (columns) => columns.map(medianOf)),
)

const extreme = fc.constantFrom(-Infinity, Infinity, -0, 0, Number.MAX_VALUE, Number.MIN_VALUE, -Number.MIN_VALUE)

property(
  "the median is exact for any doubles",
  cases(fc.oneof(fc.double(), extreme), [Float64Array]),
  50,
  agrees(DArray.median, (columns) => columns.map(medianOf)),
)

const tally = (values) => rising([...new Set(values)]).map((x) => [x, values.filter((y) => y === x).length])

property(
  "count agrees with a tally",
  cases(fc.integer({ min: -3, max: 3 })),
  40,
  agrees(
    DArray.count,
    (columns) => columns.map(tally),
    (all) => all.map((counts) => [...counts]),
  ),
)

property(
  "rows stay the same however they are moved",
  fc.tuple(cases(moderate), fc.nat(), fc.nat()),
  25,
  function* ([it, ...ends]) {
    const { data, rows, columns, type, otherOn: on } = it
    const array = yield* scatter(it)
    const [start, end] = rising(ends.map((n) => n % (rows.length + 1)))
    expect(yield* DArray.slice(array, start, end)).toEqual(type.from(rows.slice(start, end).flat()))
    const fill = Task.inline(
      ({ start, rows, columns }, all) => all.subarray(start * columns, (start + rows) * columns),
      data,
    )
    const directory = newDirectory()
    yield* DArray.save(array, directory)
    for (const make of [
      DArray.copy(array, { on }),
      DArray.generate({ rows: rows.length, columns, on }, fill),
      DArray.load(directory, { on }),
    ]) {
      const other = yield* make
      expect(other).toMatchObject({ rows: rows.length, columns, type: type.name })
      expect(yield* DArray.gather(other)).toEqual(data)
    }
  },
)

property("each transformation agrees with its plain form", cases(moderate), 30, function* (it) {
  const { data, rows, columns, type } = it
  const array = yield* scatter(it)
  const other = yield* DArray.scatter(Int8Array.from(it.buckets), { on: it.otherOn })
  function* cells(make) {
    return [...(yield* DArray.gather(yield* make))]
  }
  const plain = columnsOf(rows, columns)
  const last = columns - 1

  expect(
    yield* cells(
      DArray.map(array, ({ data, start, columns }) => Float64Array.from(data, (x, i) => x + start * columns + i)),
    ),
  ).toEqual(rows.flat().map((x, i) => x + i))
  expect(
    yield* cells(
      DArray.zipWith([other, array], ([a, b]) => Float64Array.from(a.data, (x, row) => x + b.data[row * b.columns])),
    ),
  ).toEqual(rows.map((row, at) => it.buckets[at] + row[0]))
  expect(
    yield* DArray.mapReduce(
      [array, other],
      ([, { data }]) => [...data],
      (left, right) => left.concat(right),
    ),
  ).toEqual(it.buckets)
  expect(yield* cells(DArray.select(array, [last, 0, last]))).toEqual(
    rows.flatMap((row) => [row[last], row[0], row[last]]),
  )
  expect(yield* cells(DArray.mapRows(array, (row) => Math.max(...row)))).toEqual(rows.map((row) => Math.max(...row)))
  expect(yield* cells(DArray.mapRows(array, (row) => [0.5, ...row]))).toEqual(rows.flatMap((row) => [0.5, ...row]))
  expect(yield* cells(DArray.mapColumns(array, (column) => column.reverse()))).toEqual(rows.toReversed().flat())
  expect(yield* cells(DArray.mapColumns(array, (column) => column.sort(), { columns: [last] }))).toEqual(
    rows.flatMap((row, at) => row.with(last, rising(plain[last])[at])),
  )
  const standard = (x, column) => (x - meanOf(plain[column])) / (sdOf(plain[column]) || 1)
  expect(yield* cells(DArray.scale(array))).toEqual(near(rows.flatMap((row) => row.map(standard))))
  expect(yield* cells(DArray.scale(array, { columns: [0] }))).toEqual(
    near(rows.flatMap((row) => row.with(0, standard(row[0], 0)))),
  )

  yield* DArray.update(array, ({ data }) => data.map((x) => x + 1))
  yield* DArray.update(array, ({ data }) => data.forEach((x, i) => void (data[i] = 2 * x)))
  expect(yield* DArray.gather(array)).toEqual(
    type.from(
      data.map((x) => x + 1),
      (x) => 2 * x,
    ),
  )
})

const sendable = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  maxDepth: 2,
})

property(
  "partitions of any value come back equal",
  fc.tuple(fc.array(sendable, { minLength: 1, maxLength: 5 }), splits, splits),
  25,
  function* ([values, on, otherOn]) {
    const directory = newDirectory()
    yield* Partitions.save(yield* Partitions.scatter(values, { on }), directory)
    const loaded = yield* Partitions.load(directory, { on: otherOn })
    expect(yield* Partitions.gather(loaded)).toEqual(values)
    const wrapped = yield* Partitions.map(loaded, (value) => ({ value }))
    yield* Partitions.update(wrapped, ({ value }) => [value])
    expect(
      yield* Partitions.mapReduce(
        wrapped,
        (list) => list,
        (left, right) => left.concat(right),
      ),
    ).toEqual(values)
    expect((yield* Partitions.gather(yield* Partitions.split(values, { on }))).flat()).toEqual(values)
    expect(yield* Partitions.gather(yield* Partitions.generate(values.length, (index) => index, { on }))).toEqual([
      ...values.keys(),
    ])
  },
)
