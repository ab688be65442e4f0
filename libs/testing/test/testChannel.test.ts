import { Cause, Effect, Fiber, Stream } from "effect"
import { Channel, Task } from "tutti"
import { TestChannel } from "tutti/testing"
import { expect } from "vitest"
import { onEveryTransport } from "../../runtime/test/harness.ts"
import { drain, lengthOfHistory, relay } from "./channelTasks.ts"

const story = (channel) =>
  Effect.map(TestChannel.history(channel), (history) =>
    history.map(({ operation, item, worker, stack }) => [
      operation,
      item,
      worker,
      /(\w+)[.a-z]*\.ts:\d+/.exec(stack.split("\n")[0])?.[1],
    ]),
  )

onEveryTransport("each put, take and close is recorded with its worker and the user's call", function* () {
  const channel = yield* TestChannel.make({ capacity: 4 })
  yield* Channel.put(channel, 1)
  yield* Task.call(relay, channel, { on: 2 })
  yield* Task.call(drain, channel, { on: 3 })
  expect(yield* story(channel)).toEqual([
    ["put", 1, 1, "testChannel"],
    ["take", 1, 2, "channelTasks"],
    ["put", 2, 2, "channelTasks"],
    ["close", undefined, 3, "channelTasks"],
    ["take", 2, 3, "channelTasks"],
  ])
  expect(yield* Task.call(lengthOfHistory, channel)).toBe(5)
})

onEveryTransport("every way to put and take is recorded, and what had no effect is not", function* () {
  const channel = yield* TestChannel.make({ capacity: 4 })
  yield* Fiber.interrupt(yield* Effect.forkChild(Channel.take(channel), { startImmediately: true }))
  yield* Channel.poll(channel)
  yield* Channel.putAll(channel, [1, 2, 3])
  yield* Channel.tryPut(channel, 4)
  yield* Channel.tryPut(channel, 5)
  yield* Channel.peek(channel)
  yield* Channel.poll(channel)
  yield* Channel.takeUpTo(channel, 1)
  yield* Channel.select([channel])
  yield* Channel.close(channel)
  yield* Channel.close(channel)
  yield* Stream.runDrain(Channel.toStream(channel))
  const events = yield* story(channel)
  expect(events.map(([operation, item]) => operation + (item ?? "")).join(" ")).toBe(
    "put1 put2 put3 put4 take1 take2 take3 close take4",
  )
  expect(new Set(events.map((event) => event[3]))).toEqual(new Set(["testChannel"]))
})

onEveryTransport("the history keeps an item as it was put, through a rendezvous too", function* () {
  const channel = yield* TestChannel.make()
  yield* Effect.forkChild(Channel.put(channel, new Float64Array(1000).fill(1)))
  yield* Task.call(async (it) => void (await it.take()).fill(0), channel)
  for (let look = 0; look < 2; look++) {
    const history = yield* TestChannel.history(channel)
    expect(history.map(({ operation, item }) => `${operation} ${item[999]}`)).toEqual(["put 1", "take 1"])
    history[0].item.fill(0)
  }
})

onEveryTransport("asking an ordinary channel for its history says what to do", function* () {
  const cause = yield* Effect.flip(Effect.sandbox(TestChannel.history(yield* Channel.make())))
  expect(Cause.squash(cause).message).toMatch(/TestChannel\.make/)
})
