/** The definitions under which the fixtures of durable messages were stored. Their names and shapes must stay. */
import * as Effect from "effect/Effect"
import { Actor, Task } from "tutti"

/** A message with a negative amount becomes a dead letter, until this variable is set. */
const isMended = () => process.env.KEPT_MENDED !== undefined

export const Till = Actor.make("kept.till", () =>
  Effect.map(Actor.state(0), (total) => {
    const add = (amount) =>
      amount < 0 && !isMended() ? Effect.die(new Error("no refunds today")) : total.update((n) => n + amount)
    return {
      add,
      total: () => total.get(),
      pay: ({ to, amount }) =>
        Effect.andThen(
          Actor.durable(Actor.entity(Till, to)).tell.add(amount),
          total.update((n) => n - amount),
        ),
    }
  }),
)

export const double = Task.make("kept.double", (n) => {
  if (n < 0 && !isMended()) throw new Error("out of range")
  return n * 2
})
