/** The exact median, with no gathering: workers sort a copy of their own columns, and answer guesses. */
import * as Effect from "effect/Effect"
import { RemoteRef, Task } from "tutti"
import { type AnyArray, type Held, onParts } from "../Layout.ts"
import { aligned } from "../moving.ts"
import { allocate, type Numbers, typeOf } from "../Numbers.ts"
import { bucketsOf, eachColumn, mapValues, mergeColumns, type Statistic, statistic } from "./buckets.ts"
import {
  type Answer,
  answerOf,
  type Extent,
  extentOf,
  MedianSearch,
  mergeAnswers,
  mergeExtents,
} from "./MedianSearch.ts"

/** The sorted columns of each bucket. */
type Sorted = Map<number, Array<Numbers>>

type Question = readonly [bucket: number, column: number, guess: number]

const sortedColumn = (data: Numbers, column: number, columns: number): Numbers => {
  const values = allocate(typeOf(data), data.length / columns)
  for (let row = 0; row < values.length; row++) values[row] = data[row * columns + column]!
  return values.sort()
}

const sortPart = Task.make("tutti/array/sort", ([sorted, ...parts]: [Sorted, ...Array<Held>]) =>
  Effect.map(bucketsOf(parts), (buckets) => {
    const { columns } = parts[0]!
    for (const [bucket, data] of buckets)
      sorted.set(
        bucket,
        eachColumn(columns, (column) => sortedColumn(data, column, columns)),
      )
    return mapValues(sorted, (all) => all.map(extentOf))
  }),
)

const answerPart = Task.make("tutti/array/rank", ([sorted, questions]: [Sorted, Array<Question>]) =>
  questions.map(([bucket, column, guess]) => answerOf(sorted.get(bucket)?.[column] ?? [], guess)),
)

const medians = Effect.fnUntraced(function* (arrays: ReadonlyArray<AnyArray>) {
  const { sorted, extents } = yield* aligned(
    arrays,
    Effect.fnUntraced(function* (refsAt) {
      const make = ({ worker }: { worker: number }) => RemoteRef.make<Sorted>(new Map(), { on: worker })
      const sorted = yield* Effect.forEach(arrays[0]!.parts, make, { concurrency: "unbounded" })
      const extents = yield* onParts<Map<number, Array<Extent>>, never>(arrays[0]!, (_, index) =>
        RemoteRef.use([sorted[index]!, ...refsAt(index)], sortPart),
      )
      return { sorted, extents }
    }),
  )
  const searches = mapValues(mergeColumns(extents, mergeExtents), (all) => all.map((it) => new MedianSearch(it)))
  const all = [...searches].flatMap(([bucket, row]) => row.map((search, column) => ({ bucket, column, search })))
  const isOpen = ({ search }: { search: MedianSearch }) => search.median === undefined

  // All the searches take each step together, so a round trip serves every bucket and column.
  for (let open = all.filter(isOpen); open.length > 0; open = open.filter(isOpen)) {
    const input = open.map(({ bucket, column, search }): Question => [bucket, column, search.guess])
    const answers = yield* onParts<Array<Answer>, never>(arrays[0]!, (_, index) =>
      RemoteRef.use(sorted[index]!, answerPart, { input }),
    )
    for (const [at, { search }] of open.entries()) search.learn(answers.map((it) => it[at]!).reduce(mergeAnswers))
  }
  return mapValues(searches, (row) => row.map((search) => search.median!))
}, Effect.scoped)

/** The exact median of each column: of an even count, the mean of the middle two. A NaN in a column makes it NaN. */
export const median: Statistic<Array<number>> = statistic("median", medians)
