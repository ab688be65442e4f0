import { Effect, Schema } from "effect"
import { Task } from "tutti"
import { DArray } from "tutti/data"

export class Refused extends Schema.TaggedError<Refused>()("Refused", { why: Schema.String }) {}

export const refuse = Task.make("arrays/refuse", { error: Refused }, () => Effect.fail(new Refused({ why: "no" })))

export const medianOf = Task.make("arrays/medianOf", (array) => DArray.median(array))
