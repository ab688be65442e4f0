import { Effect } from "effect"
import { Future, Task } from "tutti"
import { TestCluster } from "tutti/testing"

export const runs = []

export const stage = Task.make("pipelines/stage", ({ name, input, length = 20_000, millis = 10 }) =>
  Effect.gen(function* () {
    runs.push(name)
    const below = input ? (yield* Future.get(input))[0] : 0
    yield* TestCluster.compute(millis)
    return new Float64Array(length).fill(below + 1)
  }),
)

export const first = Task.make("pipelines/first", (input) => Effect.map(Future.get(input), (values) => values[0]))

export const firstOnGpu = Task.make("pipelines/firstOnGpu", (input) =>
  Task.call(first, input, { on: 2, resources: { gpus: 1 } }),
)

export const hold = Task.make("pipelines/hold", (duration) => Effect.sleep(duration))

export const where = Task.make("pipelines/where", ({ input, millis }, { worker }) =>
  Effect.as(Effect.andThen(Future.get(input), TestCluster.compute(millis)), worker),
)

export const readAll = Task.make("pipelines/readAll", (inputs, { worker }) =>
  Promise.all(inputs.map((it) => it.get())).then(() => worker),
)

export const readNested = Task.make("pipelines/readNested", (inputs) => Task.call(readAll, inputs))

const noteLater = Task.make("pipelines/noteLater", (input) =>
  Effect.map(Effect.delay(Future.get(input), 1000), (value) => runs.push(value)),
)

export const readWhileOwnerComputes = Task.make("pipelines/readWhileOwnerComputes", () =>
  Effect.gen(function* () {
    const reader = yield* Task.spawn(noteLater, yield* Future.of(7), { on: 3 })
    yield* Effect.sleep(500)
    yield* TestCluster.compute(2000)
    yield* Effect.sleep(1)
    runs.push("computed")
    yield* Future.wait(reader)
  }),
)
