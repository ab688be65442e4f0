import * as Effect from "effect/Effect"
import { Actor, Channel, Future, Task } from "tutti"

export const Store = Actor.make("store", () => {
  const items = []
  return {
    add: (item) => void items.push(item),
    all: () => items,
    crash: () => {
      throw new Error("told to crash")
    },
  }
})

/** Changes what it has sent, and what it was answered. */
export const meddle = Task.make("meddle", (store) =>
  Effect.gen(function* () {
    const item = { list: [1], samples: new Float64Array(5000) }
    yield* store.tell.add(item)
    item.list.push(2)
    item.samples[0] = 2
    const [answered] = yield* store.ask.all()
    answered.list.push(3)
    answered.samples[0] = 3
    return item.samples.length
  }),
)

export const flood = Task.make("flood", ({ store, count }) =>
  Effect.forEach(
    Array.from({ length: count }, (_, n) => n),
    (n) => (n % 7 === 0 ? store.ask.add(n) : store.tell.add(n)),
    { discard: true },
  ),
)

/** Tells itself a message for ever, until its timer has fired and another has asked it to stop. */
export const Spinner = Actor.make("spinner", (ticked) =>
  Effect.gen(function* () {
    const self = yield* Actor.self()
    yield* Actor.after(5, Future.complete(ticked, true))
    let isSpinning = true
    return { spin: () => (isSpinning ? self.tell.spin() : undefined), rest: () => void (isSpinning = false) }
  }),
)

/** Plain, until it is asked to `acquire`. */
export const Late = Actor.make("late", (log) => ({
  ping: () => "pong",
  acquire: () => Effect.addFinalizer(() => Effect.andThen(Effect.sleep(20), Channel.put(log, "finalized"))),
}))

export const Slow = Actor.make("slow", (log) => ({
  note: async (text) => {
    await new Promise((resolve) => setTimeout(resolve, 20))
    await log.put(text)
  },
}))

export const note = Task.make("note", (slow) => slow.tell.note("from a task"))

export const addTo = Task.make("addTo", ({ store, item }) => Effect.andThen(store.ask.add(item), store.ask.all()))

export const Relay = Actor.make("relay", (store) => ({
  pass: (item) =>
    Effect.andThen(
      Effect.promise(async () => {}),
      store.tell.add(item),
    ),
}))

let kept

export const keep = Task.make("keep", (store) => void (kept = store))

export const addToKept = Task.make("addToKept", (item) => Effect.andThen(kept.ask.add(item), kept.ask.all()))
