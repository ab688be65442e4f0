import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Parallel, Task } from "tutti"
import { checkBallast } from "../ballast.ts"
import { Dice } from "../Dice.ts"
import { attempt, journal } from "../Journal.ts"
import { auditRuns, type Chore, chore, impatiently, plainWork, work } from "./work.ts"

const keyAsText = Task.make("search/text", (input: Chore, { worker }) => {
  journal.list(input.key).push(worker)
  return `${input.key},`
})

const textOf = (results: ReadonlyArray<Chore>): string => {
  for (const { key, ballast } of results) checkBallast(ballast, `item ${key} of a map`)
  return results.map(({ key }) => `${key},`).join("")
}

/** Every form of map gives each item's result once, and in order where it promises that. */
export const maps = Effect.gen(function* () {
  const dice = yield* Dice.here
  const items = dice.some(0, dice.pick([5, 30]), () => chore(dice, 60, journal.ballastShare / 4))
  const options = {
    retries: dice.pick([0, 1, 2, 5]),
    batchSize: dice.pick([undefined, undefined, 1, 4]),
    concurrency: dice.pick([undefined, undefined, 3]),
  }
  const task = dice.pick([work, work, plainWork])
  for (const item of items) auditRuns(item, options.retries)
  const forms = {
    map: () => Effect.map(Parallel.map(items, task, options), textOf),
    forEach: () =>
      Effect.map(Parallel.forEach(items, task, options), () =>
        textOf(items.filter(({ key }) => journal.list(key).length > 0)),
      ),
    reduce: () => Parallel.reduce(items, keyAsText, { ...options, initial: "", combine: (a, b) => a + b }),
    stream: () => Effect.map(Stream.runCollect(Parallel.stream(items, task, options)), textOf),
    unordered: () =>
      Effect.map(
        Stream.runCollect(Parallel.stream(Stream.fromIterable(items), task, { ...options, ordered: false })),
        (all) => textOf(all.toSorted((a, b) => a.key - b.key)),
      ),
  }
  const form = dice.pick(Object.keys(forms) as Array<keyof typeof forms>)
  const checked = Effect.map(forms[form](), (text) =>
    journal.check(text === textOf(items), () => `A parallel ${form} gave ${text} for ${textOf(items)}`),
  )
  yield* attempt(`a parallel ${form}`, impatiently(dice, checked))
})
