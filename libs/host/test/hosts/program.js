/** A user's program. Its options are its argument; each line of stdin is a task's name and its input, to be called. */
import { createInterface } from "node:readline"
import { Cause, Effect, Stream } from "effect"
import { Task, Tutti } from "tutti"
import * as tasks from "./tasks.js"

const call = (line) => {
  const [name, input] = JSON.parse(line)
  if (name === "block") return Effect.sync(() => tasks.block(input))
  return Task.call(Reflect.get(tasks, name), input).pipe(
    Effect.match({
      onSuccess: (value) => console.log(`${name} gave ${JSON.stringify(value)}`),
      onFailure: (error) => console.log(`${name} failed: ${error._tag}: ${error.message}`),
    }),
  )
}

const lines = Stream.suspend(() =>
  Stream.fromAsyncIterable(createInterface({ input: process.stdin }), (error) => new Cause.UnknownError(error)),
)

Tutti.runMain(Stream.runForEach(lines, call), JSON.parse(process.argv[2]))
