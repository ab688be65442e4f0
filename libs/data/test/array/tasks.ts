import { Effect, Schema } from "effect"
import { Actor, RemoteRef, Task } from "tutti"
import { DArray } from "tutti/data"

export class Refused extends Schema.TaggedError<Refused>()("Refused", { why: Schema.String }) {}

export const refuse = Task.make("arrays/refuse", { error: Refused }, () => Effect.fail(new Refused({ why: "no" })))

export const medianOf = Task.make("arrays/medianOf", (array) => DArray.median(array))

export const readFirstRow = Task.make("arrays/readFirstRow", ([_, array]) => Effect.asVoid(DArray.slice(array, 0, 1)))

export const gatherLater = Task.make("arrays/gatherLater", async ([_, array], { run }) => run(DArray.gather(array)))

export const Viewer = Actor.make("arrays/viewer", (array, { run }) => ({ look: () => run(DArray.gather(array)) }))

const arrayOn = (worker) => RemoteRef.get(RemoteRef.named("array", worker))

export const firstOfNext = Task.make("arrays/firstOfNext", ({ start, rows }, { worker }) =>
  Effect.gen(function* () {
    const array = yield* arrayOn(worker)
    const next = (start + rows) % array.rows
    return [...(yield* DArray.slice(array, next, next + 1))]
  }),
)

export const statsOfOwn = Task.make("arrays/statsOfOwn", (_, { worker }) =>
  Effect.flatMap(arrayOn(worker), DArray.stats),
)
