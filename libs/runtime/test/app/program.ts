import { isMainThread } from "node:worker_threads"
import { Effect, Schema } from "effect"
import { Parallel, Task, Tutti } from "tutti"

class Refused extends Schema.TaggedError<Refused>()("Refused", { input: Schema.Number }) {}

const square = Task.make("square", (n: number) => n * n)
const where = Task.make("where", (_: null) => (isMainThread ? "main" : "thread"))
const refuse = Task.make("refuse", { error: Refused }, (input: number) => Effect.fail(new Refused({ input })))

Tutti.runMain(
  Effect.gen(function* () {
    const squares = yield* Parallel.map([1, 2, 3], square)
    const doubles = yield* Parallel.map([1, 2, 3], (n: number) => {
      const twice = (m: number) => m * 2
      return twice(n)
    })
    const places = yield* Task.everywhere(where, null)
    const keptItsClass = (yield* Effect.flip(Task.call(refuse, 7))) instanceof Refused
    console.log(JSON.stringify({ squares, doubles, places, keptItsClass }))
  }),
  { workers: 2 },
)
