import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Channel, Task } from "tutti"

const pause = (turns) => Effect.replicateEffect(Effect.yieldNow, turns, { discard: true })

/** Plays one node's steps, and says what it knows of each item. A step that would wait is interrupted after some turns. */
export const play = Task.make("play", ({ channels, steps, name }) =>
  Effect.gen(function* () {
    const seen = { accepted: [], unsure: [], refused: [], taken: [] }
    let count = 0
    const took = (channel) => (item) => seen.taken.push({ channel, item })
    const put = (channel, how) =>
      Effect.suspend(() => {
        const entry = { channel, item: `${name}:${count++}` }
        return Effect.onExit(how(channels[channel], entry.item), (exit) =>
          Effect.sync(() => {
            const wasInterrupted =
              exit._tag === "Failure" && exit.cause.reasons.some(({ _tag }) => _tag === "Interrupt")
            const list = wasInterrupted
              ? "unsure"
              : exit._tag === "Success" && exit.value !== false
                ? "accepted"
                : "refused"
            seen[list].push(entry)
          }),
        )
      })
    const actions = {
      put: (channel) => put(channel, Channel.put),
      burst: (channel) => Effect.replicateEffect(put(channel, Channel.put), 30),
      tryPut: (channel) => put(channel, Channel.tryPut),
      take: (channel) => Effect.map(Channel.take(channels[channel]), took(channel)),
      takeUpTo: (channel) =>
        Effect.map(Channel.takeUpTo(channels[channel], 4), (items) => items.forEach(took(channel))),
      poll: (channel) =>
        Effect.map(Channel.poll(channels[channel]), (item) => item._tag === "Some" && took(channel)(item.value)),
      select: () => Effect.map(Channel.select(channels), ({ index, item }) => took(index)(item)),
      close: (channel) => Channel.close(channels[channel]),
    }
    for (const { action, channel, turns } of steps) {
      const step = Effect.catchTag(actions[action](channel), "ChannelClosed", () => Effect.void)
      const fiber = yield* Effect.forkChild(step, { startImmediately: true })
      yield* Effect.race(Fiber.join(fiber), pause(turns))
      yield* Fiber.interrupt(fiber)
    }
    // An item that an interrupted take had reserved is back in its place once its owner has answered a later request.
    for (const channel of channels) yield* Channel.size(channel)
    return seen
  }),
)
