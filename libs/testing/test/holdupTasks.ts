import { Effect } from "effect"
import { Actor, Channel, Task } from "tutti"

export const askBack = Task.make("holdup/ask-back", (actor) => actor.ask.ping())

export const Looper = Actor.make("looper", () => ({
  ping: () => "pong",
  hang: () => new Promise(() => {}),
  nap: (millis) => Effect.sleep(millis),
}))

export const nap = Task.make("holdup/nap", () => Effect.sleep("20 seconds"))

export const explode = Task.make("holdup/explode", () => Effect.die(new Error("boom")))

export const take = Task.make("holdup/take", (channel) => Channel.take(channel))
