import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Channel, Task, Topic } from "tutti"

export class Price extends Schema.Class("Price")({ cents: Schema.Int }) {}

export const prices = Topic.make("prices", Price)

export const publishCount = Task.make("topics.count", ({ topic, count }, { worker }) =>
  Effect.forEach(Array(count).keys(), (n) => Topic.publish(topic, [worker, n]), { discard: true }),
)

export const publishPrice = Task.make("topics.price", (cents) => Topic.publish(prices, new Price({ cents })))

/** Subscribes, hands the subscription out, and takes nothing. With `spins`, it then keeps its event loop too. */
export const subscribeIdly = Task.make("topics.idle", ({ topic, options, ready, spins }, running) =>
  Effect.gen(function* () {
    yield* Channel.put(ready, yield* Topic.subscribe(topic, options))
    if (spins) while (!running.stopped());
    return yield* Effect.never
  }),
)

export const publishAndSpin = Task.make("topics.spin", ({ topic, ready }, running) =>
  Effect.gen(function* () {
    yield* Topic.publish(topic, "early")
    yield* Channel.put(ready, undefined)
    while (!running.stopped());
  }),
)

export const exit = Task.make("topics.exit", () => process.exit(3))
