/** Lloyd's algorithm. The points stay on the workers, and each round sends them only the centres. */
import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import { Task } from "tutti"
import { DArray } from "tutti/data"
import { checkAgainst, compare, printTimings } from "../compare.ts"
import { BadInput } from "../input.ts"

const MAX_ROUNDS = 100

/** The points lie in clouds on a square of this side. They are whole numbers, so their sums are exact in any order. */
const SIDE = 10_000
const CLOUD_WIDTH = 1000

interface Problem {
  readonly points: number
  readonly clusters: number
  readonly seed: number
}

interface Centre {
  readonly x: number
  readonly y: number
}

/** The points that are nearest to one centre: how many, and the sums of their coordinates. */
interface Tally {
  count: number
  x: number
  y: number
}

/** A number from 0 up to 1 that depends on its arguments alone, so that any worker can make any point. */
const noise = (...keys: ReadonlyArray<number>): number => {
  let hash = 0
  for (const key of keys) {
    hash = Math.imul(hash ^ (hash >>> 16) ^ key ^ 0x9e3779b9, 0x85ebca6b)
    hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35)
  }
  return (hash >>> 0) / 2 ** 32
}

const pointsOf = ({ clusters, seed }: Problem, start: number, rows: number): Int32Array =>
  new Int32Array(2 * rows).map((_, at) => {
    const [point, axis] = [start + Math.floor(at / 2), at % 2]
    const offset = noise(seed, point, axis, 1) - noise(seed, point, axis, 2)
    return SIDE * noise(seed, point % clusters, axis) + CLOUD_WIDTH * offset
  })

const firstCentres = (problem: Problem): Array<Centre> => {
  const first = pointsOf(problem, 0, problem.clusters)
  return Array.from({ length: problem.clusters }, (_, at) => ({ x: first[2 * at]!, y: first[2 * at + 1]! }))
}

const tally = (points: Int32Array, centres: ReadonlyArray<Centre>): Array<Tally> => {
  const tallies = centres.map(() => ({ count: 0, x: 0, y: 0 }))
  for (let at = 0; at < points.length; at += 2) {
    const x = points[at]!
    const y = points[at + 1]!
    let nearest = tallies[0]!
    let least = Infinity
    for (let index = 0; index < centres.length; index++) {
      const distance = (x - centres[index]!.x) ** 2 + (y - centres[index]!.y) ** 2
      if (distance >= least) continue
      least = distance
      nearest = tallies[index]!
    }
    nearest.count++
    nearest.x += x
    nearest.y += y
  }
  return tallies
}

const tallyPart = Task.make("kmeans.tally", ([{ data }, centres]: [DArray.Part<Int32Array>, Array<Centre>]) =>
  tally(data, centres),
)

const addTallies = (left: Array<Tally>, right: Array<Tally>): Array<Tally> =>
  left.map(({ count, x, y }, at) => ({ count: count + right[at]!.count, x: x + right[at]!.x, y: y + right[at]!.y }))

/** Where the search stands. */
interface Progress {
  readonly rounds: number
  readonly isSettled: boolean
  readonly centres: Array<Centre>
  readonly sizes: Array<number>
}

const begin = (problem: Problem): Progress => ({
  rounds: 0,
  isSettled: false,
  centres: firstCentres(problem),
  sizes: [],
})

const isOver = ({ isSettled, rounds }: Progress): boolean => isSettled || rounds === MAX_ROUNDS

/** Each centre moves to the mean of its points. One that has none stays. */
const advance = (last: Progress, tallies: ReadonlyArray<Tally>): Progress => {
  const centres = tallies.map(({ count, x, y }, at) => (count > 0 ? { x: x / count, y: y / count } : last.centres[at]!))
  const isSettled = isDeepStrictEqual(centres, last.centres)
  return { rounds: last.rounds + 1, isSettled, centres, sizes: tallies.map(({ count }) => count) }
}

const onWorkers = Effect.fnUntraced(function* (problem: Problem) {
  const points = yield* DArray.generate({ rows: problem.points, columns: 2 }, ({ start, rows }) =>
    pointsOf(problem, start, rows),
  )
  let progress = begin(problem)
  while (!isOver(progress))
    progress = advance(progress, yield* DArray.mapReduce(points, tallyPart, addTallies, { input: progress.centres }))
  return progress
}, Effect.scoped)

const inPlainLoop = (problem: Problem): Progress => {
  const points = pointsOf(problem, 0, problem.points)
  let progress = begin(problem)
  while (!isOver(progress)) progress = advance(progress, tally(points, progress.centres))
  return progress
}

export const kmeans = Effect.fnUntraced(function* (options: Problem & { json?: boolean; compare?: boolean }) {
  const { points, clusters, seed } = options
  if (clusters > points) return yield* new BadInput({ message: `${points} points cannot make ${clusters} clusters.` })
  const problem = { points, clusters, seed }

  const found = yield* onWorkers(problem)
  yield* checkAgainst(inPlainLoop(problem), found)
  const timings = options.compare ? yield* compare(() => inPlainLoop(problem), onWorkers(problem)) : undefined

  if (options.json) return console.log(JSON.stringify({ ...problem, ...found, timings }))
  for (const [at, { x, y }] of found.centres.entries())
    console.log(
      `${found.sizes[at]!.toLocaleString("en").padStart(11)} points around (${x.toFixed(1)}, ${y.toFixed(1)})`,
    )
  console.log(
    `The centres ${found.isSettled ? "settled" : "still moved"} in round ${found.rounds}. A plain loop agrees.`,
  )
  if (timings) printTimings(timings)
})
