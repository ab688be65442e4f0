/** How long brief calls take beside long ones, for any subject whose calls are promises. */
import { setTimeout } from "node:timers/promises"
import { check, reportAlso, scaled } from "./protocol.ts"
import { numbers, WARM_UP_MILLIS } from "./work.ts"

/** Far below what any subject can do, so that the calls do not queue behind each other. */
const CALLS_PER_MILLI = 2
/** Ten calls then lie above the 99.9th percentile. */
const LOAD_MILLIS = scaled(5000)
/** The load meets the start of a long call many times, which is where calls get stuck. */
const LONG_MILLIS = scaled(250)

const BURST_CALLS = 200
const WARM_UP_BURSTS = scaled(100)
const VERY_LONG_MILLIS = scaled(2000)

/** Each computes for that many ms on a worker of the subject's choice, and gives that number. */
export interface Spinners {
  spin(millis: number): Promise<unknown>
  /** The same from an `async` function, which awaits nothing. */
  spinAsync(millis: number): Promise<unknown>
}

const timeOf = async (spin: Spinners["spin"], millis: number): Promise<number> => {
  const sent = performance.now()
  check((await spin(millis)) === millis, "a reply")
  return performance.now() - sent
}

/** Calls are sent by the clock, whether or not earlier ones have returned, so a stall counts for all that it delays. */
const steadyLoad = async ({ spin }: Spinners, millis: number): Promise<Array<number>> => {
  const started = performance.now()
  const brief: Array<Promise<number>> = []
  const calls = millis * CALLS_PER_MILLI
  const long = async () => {
    while (brief.length < calls) await timeOf(spin, LONG_MILLIS)
  }
  const send = async () => {
    while (brief.length < calls) {
      await setTimeout(1)
      const due = Math.min(calls, (performance.now() - started) * CALLS_PER_MILLI)
      while (brief.length < due) brief.push(timeOf(spin, 0))
    }
  }
  await Promise.all([long(), send()])
  return Promise.all(brief)
}

const SHARES = { p50: 0.5, p99: 0.99, "p99.9": 0.999 }

const percentile = async (spinners: Spinners, wanted: keyof typeof SHARES): Promise<number> => {
  await steadyLoad(spinners, scaled(WARM_UP_MILLIS))
  const times = (await steadyLoad(spinners, LOAD_MILLIS)).toSorted((a, b) => a - b)
  const at = (share: number) => times[Math.ceil(share * times.length) - 1]!
  for (const [name, share] of Object.entries(SHARES)) reportAlso(name, at(share))
  return at(SHARES[wanted])
}

/** The slowest of a burst of brief calls, with a long one of the same task in its middle. The other worker stays free. */
const behindLong = async (spin: Spinners["spin"]): Promise<number> => {
  const burst = () => Promise.all(numbers(BURST_CALLS).map(() => timeOf(spin, 0)))
  for (let round = 0; round < WARM_UP_BURSTS; round++) await burst()
  const [before, , after] = await Promise.all([burst(), timeOf(spin, VERY_LONG_MILLIS), burst()])
  return Math.max(...before, ...after)
}

/** Each gives ms. */
export const latencyWorkloads = (spinners: Spinners) => ({
  p50: () => percentile(spinners, "p50"),
  p99: () => percentile(spinners, "p99"),
  "p99.9": () => percentile(spinners, "p99.9"),
  "behind-long": () => behindLong(spinners.spin),
  "behind-long-async": () => behindLong(spinners.spinAsync),
})
