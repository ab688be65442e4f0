import { Effect } from "effect"
import { Actor } from "tutti"

export const Idle = Actor.make("options/idle", () => ({}))

export const Saving = Actor.make("options/saving", (options) => Effect.as(Actor.state(0, options), {}))
