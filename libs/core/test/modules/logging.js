import { Effect } from "effect"
import { Task } from "tutti"

export const log = Task.make("log", (value) => Effect.log(value))
