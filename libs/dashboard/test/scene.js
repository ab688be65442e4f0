/** Work that gives the dashboard something of everything to show. */
import * as Effect from "effect/Effect"
import { Actor, Channel, Task } from "tutti"

export const MARKUP = '<img src=x onerror="document.title=1">\u001b[2J\\"\n'

export const consume = Task.make("consume", (channel) => channel.take())

export const produce = Task.make("produce", (channel) => Effect.forever(Channel.put(channel, 0)))

/** Keeps its worker's event loop until its caller gives up, without taking a core. */
export const hog = Task.make("hog", (_, { stopped }) => {
  while (!stopped()) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)
})

export const lastHangs = Task.make("last-hangs", (n) => (n < 3 ? n : Effect.never))

export const oddlyNamed = Task.make('odd \\"\n', () => Effect.never)

export const explode = Task.make(`explode ${MARKUP}`, function explodeHere() {
  throw new Error(MARKUP)
})

export const Clerk = Actor.make("clerk", () => ({
  hang: () => Effect.never,
  note: () => {},
  crash: () => {
    throw new Error("on purpose")
  },
  file: () => Effect.withSpan(Effect.void, "filing"),
}))

export const leaf = Task.make("leaf", (n) => {
  if (n < 0) throw new RangeError("negative")
  return n
})

export const branch = Task.make("branch", (on) =>
  Task.call(leaf, 1, { on }).pipe(
    Effect.tap(Effect.annotateCurrentSpan({ rows: 3, unsendable: () => {} })),
    Effect.withSpan("inner"),
  ),
)
