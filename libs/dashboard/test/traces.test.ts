import { Effect } from "effect"
import { Actor, Parallel, Task } from "tutti"
import { expect } from "vitest"
import { onEveryTransport } from "../../runtime/test/harness.ts"
import { exported, pathsOf } from "./collector.ts"
import { branch, Clerk, leaf } from "./scene.js"

const OTLP_ERROR = 2

onEveryTransport("spans on workers export over OTLP as one trace", function* () {
  const program = Effect.gen(function* () {
    yield* Task.call(branch, 3, { on: 2 })
    yield* Effect.flip(Task.call(leaf, -1, { on: 3 }))
    yield* Parallel.map([1, 2], leaf, { on: 2, batchSize: 2 })
    yield* (yield* Actor.spawn(Clerk, undefined, { on: 3 })).ask.file()
    yield* Effect.withSpan(Task.call(branch, 3, { on: 2 }), "unsampled", { sampled: false })
  })
  const spans = yield* exported(Effect.withSpan(program, "root"))

  expect(pathsOf(spans)).toEqual([
    "root",
    "root > branch@2",
    "root > branch@2 > inner@2",
    "root > branch@2 > inner@2 > leaf@3",
    "root > filing@3",
    "root > leaf@2",
    "root > leaf@3",
  ])
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1)
  expect(spans.find(({ name }) => name === "inner").attributes).toContainEqual({ key: "rows", value: { intValue: 3 } })
  expect(spans.filter(({ status }) => status.code === OTLP_ERROR)).toMatchObject([
    { name: "leaf", status: { message: expect.stringContaining("RangeError: negative") } },
  ])
})
