import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import { Cluster } from "tutti"

export interface Timing {
  /** 0 stands for the plain loop. */
  readonly workers: number
  readonly millis: number
}

export const checkAgainst = <A>(plainAnswer: A, answer: A): Effect.Effect<void> =>
  isDeepStrictEqual(answer, plainAnswer)
    ? Effect.void
    : Effect.die(new Error("The workers and the plain loop disagree."))

/** Times a job as a plain loop, and then on ever fewer of the cluster's workers. Each must give the same answer. */
export const compare = Effect.fnUntraced(function* <A, E, R>(plain: () => A, parallel: Effect.Effect<A, E, R>) {
  let started = performance.now()
  const expected = plain()
  const plainLoop: Timing = { workers: 0, millis: performance.now() - started }

  const timings: Array<Timing> = []
  for (let workers = yield* Cluster.workers; workers.length > 0; workers = workers.slice(1)) {
    started = performance.now()
    const answer = yield* parallel
    timings.unshift({ workers: workers.length, millis: performance.now() - started })
    yield* checkAgainst(expected, answer)
    yield* Cluster.remove([workers[0]!.id])
  }
  return [plainLoop, ...timings]
})

export const printTimings = (timings: ReadonlyArray<Timing>): void => {
  console.log()
  for (const { workers, millis } of timings) {
    const label = workers === 0 ? "plain loop" : workers === 1 ? "1 worker" : `${workers} workers`
    console.log(`${label.padEnd(12)}${millis.toFixed(0).padStart(7)} ms  ${(timings[0]!.millis / millis).toFixed(2)}×`)
  }
}
