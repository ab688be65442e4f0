import { Actor, Task } from "tutti"

export const square = Task.make("square", (n) => n * n)

export const sumOfSquares = Task.make(
  "sumOfSquares",
  async ([a, b], { run }) => (await run(Task.call(square, a))) + (await run(Task.call(square, b))),
)

let aborts = 0

export const countAborts = Task.make("countAborts", () => aborts)

/** Says that it has begun, and waits until its caller gives up, which it notes in `aborts`. */
export const linger = Task.make("linger", async (begun, { signal }) => {
  signal.addEventListener("abort", () => {
    aborts++
  })
  await begun.put("begun")
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve))
})

export const Log = Actor.make("log", () => {
  const entries = []
  return { write: (entry) => void entries.push(entry), read: () => entries }
})
