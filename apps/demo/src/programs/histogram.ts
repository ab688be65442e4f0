/** A map over files: each worker counts the symbols of some, and the tallies are added up. */
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import { Cluster, Parallel, Task } from "tutti"
import { compare, printTimings } from "../compare.ts"
import { BadInput, reasonOf } from "../input.ts"
import type { MapSettings } from "../MapSettings.ts"
import { addTally, countSymbols, emptyTally, listFiles, type Skipped, type SourceFile, type Tally } from "../symbols.ts"

const count = Task.make("histogram.count", countSymbols)

/** A tally costs nearly as much to send as one file does to count, so files go in groups. More groups balance better. */
const GROUPS_PER_WORKER = 6
const BAR_COLUMNS = 50
const MAX_LABEL_COLUMNS = 24
const MAX_SKIPS_SHOWN = 10

const inGroups = (files: ReadonlyArray<SourceFile>, groups: number): Array<Array<string>> => {
  const share = files.reduce((total, { bytes }) => total + bytes, 1) / groups
  const grouped = Array.from({ length: groups }, (): Array<string> => [])
  let before = 0
  for (const { path, bytes } of files) {
    grouped[Math.floor(before / share)]!.push(path)
    before += bytes
  }
  return grouped.filter((group) => group.length > 0)
}

const reportSkipped = (skipped: ReadonlyArray<Skipped>): void => {
  const harmless = skipped.filter(({ failed }) => !failed)
  for (const { path, reason } of harmless.slice(0, MAX_SKIPS_SHOWN)) console.error(`Skipped ${path}: ${reason}.`)
  if (harmless.length > MAX_SKIPS_SHOWN) console.error(`Skipped ${harmless.length - MAX_SKIPS_SHOWN} more.`)
  for (const { path, reason } of skipped.filter(({ failed }) => failed)) {
    console.error(`Could not read ${path}: ${reason}. The counts leave it out.`)
    process.exitCode = 1
  }
}

const drawBars = (top: ReadonlyArray<{ symbol: string; count: number }>): void => {
  const labelColumns = top.reduce(
    (widest, { symbol }) => Math.max(widest, Math.min(symbol.length, MAX_LABEL_COLUMNS)),
    0,
  )
  for (const { symbol, count } of top) {
    const bar = "█".repeat(Math.ceil((count / top[0]!.count) * BAR_COLUMNS))
    console.log(`${symbol.slice(0, labelColumns).padStart(labelColumns)} ${bar} ${count.toLocaleString("en")}`)
  }
}

export const countFiles = (files: ReadonlyArray<SourceFile>, groups: number, options?: MapSettings) =>
  Effect.map(Parallel.map(inGroups(files, groups), count, options), (tallies) => tallies.reduce(addTally, emptyTally()))

export const summarize = ({ files, counts }: Tally, commonest: number) => {
  const all = Array.from(counts, ([symbol, count]) => ({ symbol, count }))
  const symbols = all.reduce((total, { count }) => total + count, 0)
  return {
    files,
    symbols,
    top: all.sort((a, b) => b.count - a.count || (a.symbol < b.symbol ? -1 : 1)).slice(0, commonest),
  }
}

export const histogram = Effect.fnUntraced(function* (
  directory: string,
  options: { top: number; json?: boolean; compare?: boolean },
) {
  const started = performance.now()
  const listing = yield* Effect.try({
    try: () => listFiles(resolve(directory)),
    catch: (error) =>
      new BadInput({ message: `Cannot list ${directory}: ${reasonOf(error)}. Name a directory to count in.` }),
  })
  const workers = (yield* Cluster.available).length
  const counting = countFiles(listing.files, workers * GROUPS_PER_WORKER)

  const tally = yield* counting
  const seconds = (performance.now() - started) / 1000
  const plainLoop = () => countSymbols(listing.files.map(({ path }) => path))
  const timings = options.compare ? yield* compare(plainLoop, counting) : undefined

  const { files, symbols, top } = summarize(tally, options.top)
  reportSkipped([...listing.skipped, ...tally.skipped])
  if (options.json) return console.log(JSON.stringify({ files, symbols, top, timings }))

  drawBars(top)
  console.log(`\n${symbols.toLocaleString("en")} symbols in ${files.toLocaleString("en")} files under ${directory}`)
  console.log(`Counted by ${workers} ${workers === 1 ? "worker" : "workers"} in ${seconds.toFixed(2)} s.`)
  if (timings) printTimings(timings)
})
