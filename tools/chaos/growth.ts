import type { Sample } from "./protocol.ts"

/** Enough to find the floor of each quarter, even where faults hold many of them up. */
export const SAMPLES = 100

/** A node may open a direct link at any time, to each of the five others. */
const LINKS = 5

/** What is watched, and by how much it may rise: caches fill, code is compiled, and the allocator keeps what it had. */
const GAUGES: ReadonlyArray<readonly [name: string, slack: number, read: (sample: Sample) => number]> = [
  ["program's heap, MiB", 5, ({ program }) => program.heapMiB],
  ["program's process, MiB", 64, ({ program }) => program.processMiB],
  ["program's descriptors", 4 + LINKS, ({ program }) => program.descriptors],
  ["spared worker's heap, MiB", 5, ({ worker }) => worker.heapMiB],
  ["spared worker's process, MiB", 64, ({ worker }) => worker.processMiB],
  ["spared worker's descriptors", 4 + LINKS, ({ worker }) => worker.descriptors],
  ["handles", 8, ({ handles }) => handles],
]

export interface Trend {
  readonly name: string
  /** The least value in each quarter of the run. Work in flight comes and goes, but a leak lifts the floor. */
  readonly floors: ReadonlyArray<number>
  readonly hasGrown: boolean
}

/** Compares the last quarter with the second, as the first is for warming up. */
export const trendsOf = (samples: ReadonlyArray<Sample>): Array<Trend> => {
  if (samples.length < 4) throw new Error(`Only ${samples.length} samples were taken, too few to tell growth.`)
  const quarters = [0, 1, 2, 3].map((n) => samples.filter((_, at) => Math.floor((4 * at) / samples.length) === n))
  return GAUGES.map(([name, slack, read]) => {
    const floors = quarters.map((quarter) => Math.min(...quarter.map(read)))
    return { name, floors, hasGrown: floors[3]! - floors[1]! > slack }
  })
}
