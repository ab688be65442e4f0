import * as Effect from "effect/Effect"
import { Collective, Task } from "tutti"
import { Dice } from "../Dice.ts"
import { attempt, journal, together } from "../Journal.ts"
import { someWorker } from "./work.ts"

interface Membership {
  readonly group: Collective.Collective
  readonly rank: number
  /** How long it sleeps before each round. */
  readonly pauses: ReadonlyArray<number>
}

const member = Task.make("search/member", ({ group, rank, pauses }: Membership) =>
  Effect.forEach(pauses, (millis, round) =>
    Effect.gen(function* () {
      yield* Effect.sleep(millis)
      const text = yield* Collective.allReduce(group, rank, `${round}.${rank} `, (left, right) => left + right)
      const expected = Array.from({ length: group.size }, (_, other) => `${round}.${other} `).join("")
      journal.check(text === expected, () => `Rank ${rank} of a collective got ${text}for ${expected}`)
    }),
  ),
)

/** Each round combines its own values, in order. No member is interrupted when another fails, so each must hear of it. */
export const collectives = Effect.gen(function* () {
  const dice = yield* Dice.here
  const [size, rounds] = [dice.between(1, 4), dice.between(1, 6)]
  const group = yield* Collective.make(size)
  const start = Effect.fnUntraced(function* (rank: number) {
    const input = { group, rank, pauses: dice.some(rounds, rounds, () => dice.millis(100)) }
    const call = Task.call(member, input, { on: yield* someWorker(dice) })
    // A member that was never sent is only known by its absence.
    yield* attempt(`rank ${rank} of a collective`, call, { isTied: true, also: ["InvalidValue"] })
  })
  yield* together(dice.some(size, size, start))
})
