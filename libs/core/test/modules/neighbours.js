/** Programs that share workers and have nothing else to do with each other. */
import { Effect } from "effect"
import { Actor, Channel, Future, Task, Topic } from "tutti"

const spin = ({ stopped }) => {
  while (!stopped()) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
}

/** Keeps its worker's event loop until it is interrupted. */
export const compute = Task.make("neighbours/compute", (began, running) =>
  Effect.map(Future.complete(began, true), () => spin(running)),
)

export const Sink = Actor.make("neighbours/sink", () => {
  let count = 0
  return { add: () => void count++, count: () => count }
})

/** Enough to be sent with no round trip, and to leave room for more. */
const FLOOD = 300

const topic = Topic.make("neighbours")

export const subscribe = Task.make("neighbours/subscribe", () => Topic.subscribe(topic, { capacity: 10_000 }))

const SENDS = {
  puts: ({ channel }) => Channel.put(channel, 1),
  publishes: () => Topic.publish(topic, 1),
}

/** Sends until that returns early, and never ends. */
export const sendAndStay = Task.make("neighbours/send-and-stay", ({ how, sent, ...to }) =>
  Effect.replicateEffect(SENDS[how](to), FLOOD).pipe(
    Effect.andThen(Future.complete(sent, true)),
    Effect.andThen(Effect.never),
  ),
)

/** Has a tell under way to an actor whose worker computes, and never ends. */
export const tellTheBusy = Task.make("neighbours/tell-the-busy", ({ actor, ready, go, sent }) =>
  Effect.gen(function* () {
    yield* actor.tell.add()
    yield* Future.complete(ready, true)
    yield* Future.get(go)
    // An unanswered ask keeps the way open, and so lets the next tell return early.
    yield* Effect.forkScoped(actor.ask.count(), { startImmediately: true })
    yield* actor.tell.add()
    yield* Future.complete(sent, true)
    yield* Effect.never
  }),
)

export const later = Task.make("neighbours/later", async (value) => value)

export const Echo = Actor.make("neighbours/echo", () => ({
  later: async (value) => value,
  effect: (value) => Effect.as(Effect.yieldNow, value),
}))

let kept

/** Each puts into a channel that it has from somewhere else, and then ends. */
export const flood = Task.make("neighbours/flood", async ({ channel, count }, { run }) => {
  for (let item = 0; item < count; item++) await (item % 2 ? channel.put(item) : run(Channel.put(channel, item)))
})

export const keep = Task.make("neighbours/keep", (channel) => {
  kept = channel
})

export const floodKept = Task.make("neighbours/flood-kept", async (count) => {
  for (let item = 0; item < count; item++) await kept.put(item)
})

export const Flooder = Actor.make("neighbours/flooder", (own) =>
  Effect.map(Effect.context(), (context) => ({
    given: async ({ channel, count }) => {
      for (let item = 0; item < count; item++) await channel.put(item)
    },
    own: async (count) => {
      for (let item = 0; item < count; item++) await own.put(item)
    },
    borrowed: (count) => Effect.runPromiseWith(context)(Channel.putAll(own, Array(count).keys())),
  })),
)
