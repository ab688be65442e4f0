import * as Effect from "effect/Effect"
import { Channel, Task } from "tutti"
import { TestChannel } from "tutti/testing"

export const relay = Task.make("recorded/relay", (channel) =>
  Effect.gen(function* () {
    yield* Channel.put(channel, (yield* Channel.take(channel)) + 1)
  }),
)

export const drain = Task.make("recorded/drain", async (channel) => {
  await channel.close()
  for await (const _ of channel);
})

export const lengthOfHistory = Task.make("recorded/length", (channel) =>
  Effect.map(TestChannel.history(channel), ({ length }) => length),
)
