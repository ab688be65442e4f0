import { Effect } from "effect"
import { Actor } from "tutti"

export const Tally = Actor.make("tally", () =>
  Effect.map(Actor.state(0), (total) => ({ add: (amount) => total.update((sum) => sum + amount) })),
)
