/** A program's side of the runner's `Command`. */

const SCALE = Number(process.env.BENCH_SCALE ?? 1)

/** A size or a time, made smaller for a quick run. */
export const scaled = (amount: number): number => Math.max(1, Math.round(amount * SCALE))

/** A time to warm up or to measure, made shorter for a suite that must be brief. */
export const paced = (millis: number): number => millis * Number(process.env.BENCH_PACE ?? 1)

export const millisSinceStart = (): number => Date.now() - Number(process.env.BENCH_STARTED ?? performance.timeOrigin)

/** The entry for the workload that the runner asked for. */
export const chosen = <A>(workloads: Readonly<Record<string, A>>): A => {
  const workload = workloads[process.argv.at(-1)!]
  if (workload === undefined) throw new Error(`The last argument must be one of ${Object.keys(workloads).join(", ")}.`)
  return workload
}

export const check = (isRight: boolean, what: string): void => {
  if (!isRight) throw new Error(`Wrong result: ${what}.`)
}

export const report = (figure: number): void => console.log(`figure ${figure}`)

/** The figure of another workload, which the same run has measured. */
export const reportAlso = (workload: string, figure: number): void => console.log(`figure ${figure} ${workload}`)

/** Starts a clock, which gives seconds. */
export const stopwatch = (): (() => number) => {
  const started = performance.now()
  return () => (performance.now() - started) / 1000
}

/** Takes samples of a measurement that is made in one go: for a while, and at least one. */
export class Samples {
  readonly #figures: Array<number> = []
  readonly #elapsed = stopwatch()
  readonly #seconds: number

  constructor(millis: number) {
    this.#seconds = scaled(millis) / 1000
  }

  get areEnough(): boolean {
    return this.#figures.length > 0 && this.#elapsed() > this.#seconds
  }

  get median(): number {
    return this.#figures.toSorted((a, b) => a - b)[this.#figures.length >> 1]!
  }

  add(figure: number): void {
    this.#figures.push(figure)
  }
}

/** Reading the clock costs as much as the cheapest operations that are measured. */
const TURNS_BETWEEN_CLOCK_READS = 64

/** Hands out turns for a while, so that fast and slow subjects take equally long. */
export class Turns {
  taken = 0
  readonly #elapsed = stopwatch()
  readonly #seconds: number

  constructor(millis: number) {
    this.#seconds = scaled(millis) / 1000
  }

  next(): boolean {
    const isDue = this.taken > 0 && this.taken % TURNS_BETWEEN_CLOCK_READS === 0
    if (isDue && this.#elapsed() > this.#seconds) return false
    this.taken++
    return true
  }

  get perSecond(): number {
    return this.taken / this.#elapsed()
  }
}
