/** Async bodies that meet effects. */
import { Effect, Layer, Schema } from "effect"
import { Actor, Channel, Future, Task } from "tutti"

export class Refused extends Schema.TaggedError()("Refused", {}) {}

export const square = Task.make("async/square", (n) => n * n)

export const awaitsCall = Task.make("async/awaits-call", async () => {
  await Task.call(square, 2)
  return "ok"
})

export const returnsEffect = Task.make("async/returns-effect", async () => Effect.log("never"))

export const runsCall = Task.make("async/runs-call", async (n, { run }) => (await run(Task.call(square, n))) + 1)

export const runsTake = Task.make("async/runs-take", async (channel, { run }) => await run(Channel.take(channel)))

export const runsTakeWithLayer = Task.make(
  "async/runs-take-with-layer",
  { layer: Layer.empty },
  async (channel, { run }) => await run(Channel.take(channel)),
)

export const runsRefusal = Task.make("async/runs-refusal", { error: Refused }, (_, { run }) =>
  run(Effect.fail(new Refused())),
)

export const takes = Task.make("async/takes", async (channel) => await channel.take())

export const runsForEver = Task.make("async/runs-for-ever", ({ began, ended }, { run }) =>
  run(Effect.onInterrupt(Effect.andThen(Future.complete(began, 1), Effect.never), () => Future.complete(ended, 2))),
)

export const Account = Actor.make("async/account", async (_key, { run }) => {
  const balance = await run(Actor.state(0))
  return {
    deposit: async (amount) => await run(balance.update((n) => n + amount)),
    awaitsSet: async () => {
      await balance.set(1)
      return "ok"
    },
    returnsEffect: async () => Effect.log("never"),
  }
})

export const Taker = Actor.make("async/taker", (_, { run }) => ({
  run: async (channel) => await run(Channel.take(channel)),
  take: async (channel) => await channel.take(),
}))

export const streamsTake = Task.make("async/streams-take", async function* (channel, { run }) {
  yield await run(Channel.take(channel))
})
