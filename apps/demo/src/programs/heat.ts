/** A stencil: a hot square cools on a plate with insulated edges. Each part needs one row of each neighbour in a step. */
import * as Effect from "effect/Effect"
import { Task } from "tutti"
import { DArray } from "tutti/data"
import { checkAgainst, compare, printTimings } from "../compare.ts"

const HOT_DEGREES = 100

/** The share of a difference that flows to a neighbour in one step. Above a quarter, the steps are unstable. */
const RATE = 0.2

/** From cold to hot. */
const SHADES = " .:-=+*#%@"
const PICTURE_LINES = 20

interface Plate {
  readonly size: number
  readonly steps: number
}

/** The middle third of the plate is hot. */
const initial = ({ start, rows, columns }: Omit<DArray.Part, "data">): Float64Array => {
  const isMiddle = (index: number) => Math.floor((3 * (index + 0.5)) / columns) === 1
  return new Float64Array(rows * columns).map((_, at) =>
    isMiddle(start + Math.floor(at / columns)) && isMiddle(at % columns) ? HOT_DEGREES : 0,
  )
}

const flow = (here: number, up: number, down: number, left: number, right: number): number =>
  here + RATE * (up + down + left + right - 4 * here)

/** At an edge, a cell stands in for the neighbour that it lacks, so no heat leaves. */
const stepPart = Task.make("heat.step", ({ before, data, after, rows, columns }: DArray.OverlappingPart) => {
  const next = new Float64Array(data.length)
  const rowAt = (row: number) => data.subarray(row * columns, (row + 1) * columns)
  for (let row = 0; row < rows; row++) {
    const own = rowAt(row)
    const up = row > 0 ? rowAt(row - 1) : before.length > 0 ? before : own
    const down = row < rows - 1 ? rowAt(row + 1) : after.length > 0 ? after : own
    for (let at = 0; at < columns; at++)
      next[row * columns + at] = flow(
        own[at]!,
        up[at]!,
        down[at]!,
        own[Math.max(at - 1, 0)]!,
        own[Math.min(at + 1, columns - 1)]!,
      )
  }
  return next
})

const initialPart = Task.make("heat.initial", initial)

const onWorkers = Effect.fnUntraced(function* ({ size, steps }: Plate) {
  let cells = yield* DArray.generate({ rows: size, columns: size }, initialPart)
  for (let step = 0; step < steps; step++) {
    const next = yield* DArray.mapOverlap(cells, stepPart, { depth: 1 })
    yield* DArray.release(cells)
    cells = next
  }
  return yield* DArray.gather(cells)
}, Effect.scoped)

const inPlainLoop = ({ size, steps }: Plate): Float64Array => {
  let cells = initial({ start: 0, rows: size, columns: size })
  let next: Float64Array = new Float64Array(cells.length)
  for (let step = 0; step < steps; step++) {
    for (let row = 0, at = 0; row < size; row++) {
      for (let column = 0; column < size; column++, at++) {
        const up = row > 0 ? at - size : at
        const down = row < size - 1 ? at + size : at
        const left = column > 0 ? at - 1 : at
        const right = column < size - 1 ? at + 1 : at
        next[at] = flow(cells[at]!, cells[up]!, cells[down]!, cells[left]!, cells[right]!)
      }
    }
    ;[cells, next] = [next, cells]
  }
  return cells
}

/** A character is about twice as high as it is wide. */
const draw = (cells: Float64Array, size: number, hottest: number): void => {
  const sample = (count: number) => Array.from({ length: count }, (_, at) => Math.floor(((at + 0.5) * size) / count))
  const shade = (degrees: number) => SHADES[Math.round((degrees / (hottest || 1)) * (SHADES.length - 1))]
  for (const row of sample(PICTURE_LINES))
    console.log(
      `|${sample(2 * PICTURE_LINES)
        .map((column) => shade(cells[row * size + column]!))
        .join("")}|`,
    )
}

export const heat = Effect.fnUntraced(function* (options: Plate & { json?: boolean; compare?: boolean }) {
  const { size, steps } = options
  const cells = yield* onWorkers(options)
  yield* checkAgainst(inPlainLoop(options), cells)
  const timings = options.compare ? yield* compare(() => inPlainLoop(options), onWorkers(options)) : undefined

  const hottest = cells.reduce((most, degrees) => Math.max(most, degrees))
  const mean = cells.reduce((sum, degrees) => sum + degrees) / cells.length
  if (options.json) return console.log(JSON.stringify({ size, steps, hottest, mean, timings }))
  draw(cells, size, hottest)
  console.log(
    `At step ${steps} the hottest cell has ${hottest.toFixed(2)}°, and the mean is ${mean.toFixed(2)}°. A plain loop agrees.`,
  )
  if (timings) printTimings(timings)
})
