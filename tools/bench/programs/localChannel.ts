/** Numbers, one at a time, between two fibers of one node. Argument: "channel" for Tutti's, "queue" for Effect's. */
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import { Channel } from "tutti"
import { check, report, scaled, stopwatch } from "./protocol.ts"
import { CHANNEL_CAPACITY } from "./work.ts"

const ITEMS = scaled(3e6)

const rate = Effect.fnUntraced(function* (
  put: (item: number) => Effect.Effect<unknown, unknown>,
  take: () => Effect.Effect<number, unknown>,
) {
  const producer = Effect.gen(function* () {
    for (let item = 0; item < ITEMS; item++) yield* put(item)
  })
  const consumer = Effect.gen(function* () {
    for (let item = 0; item < ITEMS; item++) check((yield* take()) === item, "the order of items")
  })
  const elapsed = stopwatch()
  yield* Effect.all([producer, consumer], { concurrency: 2 })
  return ITEMS / elapsed()
})

const measure = Effect.gen(function* () {
  if (process.argv[2] === "queue") {
    const queue = yield* Queue.bounded<number>(CHANNEL_CAPACITY)
    return yield* rate(
      (item) => Queue.offer(queue, item),
      () => Queue.take(queue),
    )
  }
  const channel = yield* Channel.make<number>({ capacity: CHANNEL_CAPACITY })
  return yield* rate(
    (item) => Channel.put(channel, item),
    () => Channel.take(channel),
  )
})

report(await Effect.runPromise(Effect.scoped(Effect.andThen(measure, measure))))
