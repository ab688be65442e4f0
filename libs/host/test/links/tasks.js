import { existsSync } from "node:fs"
import { Effect } from "effect"
import { Actor, Task } from "tutti"

export const echo = Task.make("links/echo", (value) => value)

export const Collector = Actor.make("links/collector", () => {
  const seen = []
  return { add: ({ n }) => void seen.push(n), seen: () => seen }
})

/** Far more than a socket's buffer takes. */
export const LARGE_BYTES = 3_000_000

const tellMuch = (collector) =>
  Effect.forEach([0, 1], (n) => collector.tell.add({ n, ballast: new Uint8Array(LARGE_BYTES) }))

/** Lets the frames of this turn leave the node, but gives its sockets no turn to be written. */
const afterFlush = (run) => Effect.promise(() => new Promise((resolve) => setImmediate(() => resolve(run()))))

export const tellThenCompute = Task.make("links/tellThenCompute", ({ collector, until }) =>
  Effect.andThen(
    tellMuch(collector),
    afterFlush(() => {
      while (!existsSync(until));
    }),
  ),
)

export const tellThenExit = Task.make("links/tellThenExit", (collector) =>
  Effect.andThen(
    tellMuch(collector),
    afterFlush(() => process.exit(3)),
  ),
)
