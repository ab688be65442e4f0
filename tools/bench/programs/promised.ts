/** The main suite's workloads, for any subject whose calls are promises. */
import { latencyWorkloads } from "./latency.ts"
import { check, chosen, millisSinceStart, report, Samples, scaled, stopwatch, Turns } from "./protocol.ts"
import * as Work from "./work.ts"

let counter = 0

/** What such a subject's workers offer. */
export const operations = {
  noop: () => 0,
  square: Work.square,
  squareAll: (values: ReadonlyArray<number>) => values.map(Work.square),
  increment: () => ++counter,
  sum: Work.sum,
  spin: Work.spin,
  spinAsync: Work.spinAsync,
}

export type Operation = keyof typeof operations

export interface Peer {
  /** Without a worker, the subject picks one. */
  call(operation: Operation, input: unknown, worker?: number): Promise<unknown>
  /** Its way to sum a large array, if that is not a plain call. */
  sumCopied?(values: Float64Array<ArrayBuffer>): Promise<unknown>
  sumMoved?(values: Float64Array<ArrayBuffer>): Promise<unknown>
  readonly bulkMegabytes?: number
}

/** A promise for each of 1e6 items would take most subjects half a minute. */
const ITEMS_SENT_SINGLY = scaled(30_000)
const SLICE_SIZES = [1000, 10_000, 50_000].map(scaled)
const SLICES_IN_FLIGHT = 8

const inLanes = (lanes: number, lane: () => Promise<void>) => Promise.all(Array.from({ length: lanes }, lane))

const timed = async (during: (millis: number) => Promise<number>): Promise<number> => {
  await during(Work.WARM_UP_MILLIS)
  return during(Work.MEASURE_MILLIS)
}

const rate = (lanes: number, call: () => Promise<unknown>): Promise<number> =>
  timed(async (millis) => {
    const turns = new Turns(millis)
    await inLanes(lanes, async () => {
      while (turns.next()) check(typeof (await call()) === "number", "a reply")
    })
    return turns.perSecond
  })

const warmed = (measure: () => Promise<number>): Promise<number> =>
  timed(async (millis) => {
    const samples = new Samples(millis)
    while (!samples.areEnough) samples.add(await measure())
    return samples.median
  })

const mapRate = (length: number, map: (items: Array<number>) => Promise<Array<unknown>>) =>
  warmed(async () => {
    const items = Work.numbers(length)
    const elapsed = stopwatch()
    const squares = await map(items)
    const seconds = elapsed()
    Work.checkSquares(squares as Array<number>, length)
    return length / seconds
  })

const inSlices = (peer: Peer, size: number) => async (items: Array<number>) => {
  const squares = new Array<number>(items.length)
  let next = 0
  await inLanes(SLICES_IN_FLIGHT, async () => {
    while (next < items.length) {
      const start = next
      next += size
      const part = (await peer.call("squareAll", items.slice(start, next))) as Array<number>
      for (let index = 0; index < part.length; index++) squares[start + index] = part[index]!
    }
  })
  return squares
}

const bulk = (megabytes: number, sum: (values: Float64Array<ArrayBuffer>) => Promise<unknown>) =>
  warmed(async () => {
    const values = Work.bulkArray(megabytes)
    const elapsed = stopwatch()
    Work.checkBulkSum((await sum(values)) as number, megabytes)
    return megabytes / elapsed()
  })

const balance = (peer: Peer, lengths: ReadonlyArray<number>) =>
  warmed(async () => {
    const elapsed = stopwatch()
    const results = await Promise.all(lengths.map((millis) => peer.call("spin", millis)))
    return Work.percentOfIdeal(results as Array<number>, lengths, elapsed())
  })

const workloadsOf = (peer: Peer) => ({
  "round-trip": async () => 1e6 / (await rate(1, () => peer.call("noop", 0, 0))),
  calls: () => rate(Work.IN_FLIGHT, () => peer.call("noop", 0)),
  map: () => mapRate(ITEMS_SENT_SINGLY, (items) => Promise.all(items.map((item) => peer.call("square", item)))),
  async sliced() {
    let best = 0
    for (const size of SLICE_SIZES) best = Math.max(best, await mapRate(Work.MAP_ITEMS, inSlices(peer, size)))
    return best
  },
  async actor() {
    let asked = 0
    const ask = () => {
      asked++
      return peer.call("increment", 0, 0)
    }
    const perSecond = await rate(Work.IN_FLIGHT, ask)
    check((await ask()) === asked, "the counter")
    return perSecond
  },
  bulk: () =>
    bulk(peer.bulkMegabytes ?? Work.BULK_MEGABYTES, peer.sumCopied ?? ((values) => peer.call("sum", values, 0))),
  "bulk-moved": () => bulk(Work.BULK_MEGABYTES, peer.sumMoved!),
  even: () => balance(peer, Work.LENGTHS.even),
  uneven: () => balance(peer, Work.LENGTHS.uneven),
  ...latencyWorkloads({
    spin: (millis) => peer.call("spin", millis),
    spinAsync: (millis) => peer.call("spinAsync", millis),
  }),
  async start() {
    check((await peer.call("noop", 0)) === 0, "a reply")
    return millisSinceStart()
  },
})

/** Runs the chosen workload, and ends the process. */
export const measure = async (peer: Peer, more: Record<string, () => Promise<number>> = {}): Promise<never> => {
  report(await chosen({ ...workloadsOf(peer), ...more })())
  process.exit()
}
