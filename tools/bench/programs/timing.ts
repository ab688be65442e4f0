/** Warming up and timing, for any subject whose calls are effects. */
import * as Effect from "effect/Effect"
import { check, Samples, stopwatch, Turns } from "./protocol.ts"
import * as Work from "./work.ts"

type Measure<E, R> = Effect.Effect<number, E, R>

export const timed = <E, R>(during: (millis: number) => Measure<E, R>): Measure<E, R> =>
  Effect.andThen(during(Work.WARM_UP_MILLIS), () => during(Work.MEASURE_MILLIS))

/** The median of a measurement that is made in one go. */
export const warmed = <E, R>(measure: Measure<E, R>): Measure<E, R> =>
  timed(
    Effect.fnUntraced(function* (millis) {
      const samples = new Samples(millis)
      while (!samples.areEnough) samples.add(yield* measure)
      return samples.median
    }),
  )

/** The rate of a job that does `count` things. */
export const perSecond = Effect.fnUntraced(function* <E, R>(count: number, job: Effect.Effect<unknown, E, R>) {
  const elapsed = stopwatch()
  yield* job
  return count / elapsed()
})

export const rate = <E, R>(lanes: number, call: () => Measure<E, R>): Measure<E, R> =>
  timed(
    Effect.fnUntraced(function* (millis) {
      const turns = new Turns(millis)
      const lane = Effect.gen(function* () {
        while (turns.next()) check(typeof (yield* call()) === "number", "a reply")
      })
      yield* Effect.forEach(Work.numbers(lanes), () => lane, { concurrency: "unbounded", discard: true })
      return turns.perSecond
    }),
  )

/** In µs. */
export const roundTrip = <E, R>(call: () => Measure<E, R>): Measure<E, R> =>
  Effect.map(rate(1, call), (calls) => 1e6 / calls)

/** The rate of asks to one counter, which starts at 0 and answers with its total. */
export const askRate = Effect.fnUntraced(function* <E, R>(add: (n: number) => Measure<E, R>) {
  let asked = 0
  const asks = yield* rate(Work.IN_FLIGHT, () => {
    asked++
    return add(1)
  })
  check((yield* add(0)) === asked, "the counter")
  return asks
})
