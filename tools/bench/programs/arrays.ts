/** `DArray.stats`, on numbers that already lie on the workers. */
import * as Effect from "effect/Effect"
import { type Cluster, Tutti } from "tutti"
import { DArray } from "tutti/data"
import { fill, measure, NUMBERS } from "./arrayWork.ts"

Tutti.runMain(
  Effect.gen(function* () {
    const array = yield* DArray.generate({ rows: NUMBERS }, fill)
    const run = Effect.runPromiseWith(yield* Effect.context<Cluster.Cluster>())
    yield* Effect.promise(() => measure(() => run(Effect.map(DArray.stats(array), ({ mean, sd }) => [...mean, ...sd]))))
  }),
)
