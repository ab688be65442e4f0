import { appendFileSync, readFileSync, writeSync } from "node:fs"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Task } from "tutti"

/** The second part of the result is new in each run, so it shows which were restored. */
export const stamp = Task.make("checkpoints.stamp", (item) => {
  if (item === "bad") throw new Error("bad item")
  return [item, Math.random()]
})

export class Cents extends Schema.Class("Cents")({ value: Schema.Number }) {}

export const toCents = Task.make(
  "checkpoints.cents",
  { input: Cents, output: Cents },
  ({ value }) => new Cents({ value: value + Math.random() / 2 }),
)

export const slowSquare = Task.make("checkpoints.slow", { version: "1" }, (n) => {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)
  writeSync(1, `ran ${n}\n`)
  return n * n
})

export const fixed = Task.make("checkpoints.fixed", { version: "1" }, () => "afresh")

/** Notes each run in a file. Item 2 never ends the first time. */
export const straggle = Task.make("checkpoints.straggle", { output: Schema.Number }, ([n, log]) =>
  Effect.suspend(() => {
    const isStuck = n === 2 && !readFileSync(log, "utf8").includes("2")
    appendFileSync(log, String(n))
    return isStuck ? Effect.never : Effect.succeed(10 ** n)
  }),
)
