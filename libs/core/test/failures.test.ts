import { Effect } from "effect"
import { Actor, Parallel, Task, TaskCrashed } from "tutti"
import { expect } from "vitest"
import { failure, onEveryTransport } from "../../runtime/test/harness.ts"
import { allowWarnings } from "../../runtime/test/warnings.ts"
import { declared, inEffect, later, misuse, Parser, plain, Refused } from "./modules/failing.js"

const framesOf = ({ stack }) => stack.split("\n").filter((line) => /^\s+at /.test(line))

const own = expect.stringMatching(/failing\.js:\d+:\d+\)?$/)

onEveryTransport("a remote stack has the user's frames, and none of Tutti's", function* () {
  allowWarnings(/failing parser/)
  const asked = Actor.entity(Parser, "a").ask.parse("x")
  for (const operation of [...[plain, later, inEffect].map((task) => Task.call(task, "x")), asked]) {
    const error = yield* failure(TaskCrashed, operation)
    expect(framesOf(error)).toEqual([own, own])
    expect(framesOf(error.cause)).toEqual([own, own])
  }
  expect(framesOf(yield* Effect.flip(Task.call(misuse, undefined)))).toEqual([own])
  expect(framesOf(yield* failure(Refused, Task.call(declared, undefined)))).toEqual([own])
  const sent = yield* Effect.flip(Task.call((text) => JSON.parse(text), "{"))
  expect(framesOf(sent)).toEqual([expect.stringContaining("JSON.parse"), expect.not.stringContaining("dist")])
})

onEveryTransport("a failed item's error shows its input in brief", function* () {
  const firstError = (item, work = plain) => Effect.flip(Parallel.map([item], work))
  expect((yield* firstError({ seed: 7, name: "a" })).message).toMatch(/\nIts input was \{ seed: 7, name: 'a' \}\.$/)
  expect((yield* firstError(7, declared)).stack).toMatch(/\nIts input was 7\.$/)
  const large = yield* firstError({ rows: new Float64Array(100_000), text: "a".repeat(100_000) })
  expect(large.message.split("\n").at(-1)).toMatch(/^Its input was \{ rows: Float64Array\(100000\) .{50,200}$/)
})
