import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Parallel, Task } from "tutti"

export class Refused extends Schema.TaggedError()("Refused", {}) {}

function parse(text) {
  throw new RangeError(`cannot parse ${text}`)
}

export const plain = Task.make("plain", (text) => [parse(text)])
export const later = Task.make("later", async (text) => [parse(await text)])
export const inEffect = Task.make("inEffect", (text) => Effect.map(Effect.yieldNow, () => [parse(text)]))
export const misuse = Task.make("misuse", () => [Parallel.range(0.5, 1)])
export const declared = Task.make("declared", { error: Refused }, () => Effect.fail(new Refused()))
export const Parser = Actor.make("failing parser", () => ({ parse: (text) => [parse(text)] }))
