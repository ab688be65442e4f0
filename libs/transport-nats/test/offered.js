import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Task } from "tutti"

export class Overdrawn extends Schema.TaggedError()("Overdrawn", { short: Schema.Number }) {}

export const echo = Task.make("echo", (value) => value)

export const postpone = Task.make(
  "postpone",
  {
    input: Schema.Struct({
      from: Schema.Date,
      days: Schema.Int,
      notes: Schema.optional(Schema.Record(Schema.String, Schema.Unknown)),
    }),
    output: Schema.Date,
  },
  ({ from, days }) => new Date((from.getTime() + (days % 1000) * 86_400_000) % 8e15),
)

export const crash = Task.make("crash", () => {
  throw new Error("the password is swordfish")
})

export const Counter = Actor.make("counter", (total) => ({
  add: (n) => (total += n),
  total: () => total,
  reset: () => (total = 0),
}))

export const Account = Actor.make(
  "account",
  { messages: { change: Schema.Int, owner: Schema.Undefined }, error: Overdrawn },
  (key) => {
    let balance = 0
    return {
      change: (by) => (balance + by < 0 ? Effect.fail(new Overdrawn({ short: -by - balance })) : (balance += by)),
      owner: () => key,
    }
  },
)
