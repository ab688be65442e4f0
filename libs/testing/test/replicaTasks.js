import { Effect } from "effect"
import { Actor, Task } from "tutti"

export const Tally = Actor.make("tally", () =>
  Effect.map(Actor.state(0), (total) => ({ add: (amount) => total.update((sum) => sum + amount) })),
)

export const nap = Task.make("nap", (duration) => Effect.sleep(duration))
