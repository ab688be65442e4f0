/** Durable counters with one message in flight on each, for any subject. */
import * as Effect from "effect/Effect"
import { check, chosen, scaled, stopwatch } from "./protocol.ts"
import { numbers } from "./work.ts"

/** Stores take longer than calls do to reach their pace. */
const WARM_UP_MILLIS = 3000
const MEASURE_MILLIS = 3000

/** Adds 1 to that counter, which will then stand at `count`, and gives its answer. */
type Add<E, R> = (key: string, count: number) => Effect.Effect<number, E, R>

const perSecond = <E, R>(keys: number, add: Add<E, R>) => {
  const counts = numbers(keys).map(() => 0)
  const during = Effect.fnUntraced(function* (millis: number) {
    const elapsed = stopwatch()
    let answered = 0
    const lane = Effect.fnUntraced(function* (key: number) {
      do {
        const count = ++counts[key]!
        check((yield* add(String(key), count)) === count, "the count")
        answered++
      } while (elapsed() < scaled(millis) / 1000)
    })
    yield* Effect.forEach(numbers(keys), lane, { concurrency: "unbounded" })
    return answered / elapsed()
  })
  return Effect.andThen(during(WARM_UP_MILLIS), during(MEASURE_MILLIS))
}

/** The figure of the workload that the runner asked for. */
export const counting = <E, R>(add: Add<E, R>): Effect.Effect<number, E, R> =>
  chosen({ asks: perSecond(100, add), "one-at-a-time": Effect.map(perSecond(1, add), (rate) => 1000 / rate) })
