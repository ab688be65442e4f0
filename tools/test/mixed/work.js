/** The tasks and actors of the scenarios. Both Tuttis load this file, so it uses only what was released. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Channel, Cluster, RemoteRef, Task, Topic } from "tutti"

export class TooBig extends Schema.TaggedError()("TooBig", { limit: Schema.Number }) {}

export const upTo = (count) => Array.from({ length: count }, (_, n) => n)

export const echo = Task.make("echo", (value) => value)

export const stamp = Task.make("stamp", (value, { worker }) => ({ value, worker }))

export const square = Task.make("square", { error: TooBig }, (n) =>
  n > 1000 ? Effect.fail(new TooBig({ limit: 1000 })) : n * n,
)

export const crash = Task.make("crash", () => {
  throw new RangeError("on purpose")
})

export const speak = Task.make("speak", (text) => {
  console.log(`printed ${text}`)
  return Effect.withSpan(Effect.log(`logged ${text}`), "speaking")
})

/** Says that it has begun, and then that it was interrupted. */
export const hang = Task.make("hang", (news) =>
  Effect.andThen(Channel.put(news, "begun"), Effect.never).pipe(
    Effect.onInterrupt(() => Effect.ignore(Channel.put(news, "interrupted"))),
  ),
)

export const count = Task.make("count", function* (end) {
  for (let n = 0; n < end; n++) yield n
})

export const bytes = Task.make("bytes", (length) => new Uint8Array(length).fill(7))

export const read = Task.make("read", (handle) => handle.get())

export const fill = Task.make("fill", ({ channel, items }) =>
  Effect.forEach(upTo(items), (n) => Channel.put(channel, n), { discard: true }),
)

export const sum = Task.make("sum", async (channel) => {
  let total = 0
  for await (const n of channel) total += n
  return total
})

export const publish = Task.make("publish", ({ topic, items }) =>
  Effect.forEach(upTo(items), (n) => Topic.publish(topic, n), { discard: true }),
)

const increment = Task.make("increment", (ref) => RemoteRef.update(ref, (n) => n + 1))

/** As work on a reference, it waits for a task that needs the same reference. */
export const deadlock = Task.make("deadlock", ([, { ref, on }]) => Task.call(increment, ref, { on }))

export const monitor = Task.make("monitor", (actor) => Effect.map(Actor.monitor(actor), ({ reason }) => reason))

export const exit = Task.make("exit", () => process.exit(3))

export const kill = Task.make("kill", () => process.kill(process.pid, "SIGKILL"))

export const terminate = Task.make("terminate", () => void process.kill(process.pid, "SIGTERM"))

export const Counter = Actor.make("counter", (total) => ({
  add: (n) => (total += n),
  crash: () => {
    throw new RangeError("on purpose")
  },
}))

export const Account = Actor.make("account", () =>
  Effect.map(Actor.state(0), (balance) => ({
    deposit: (amount) => balance.update((total) => total + amount),
    where: () => Cluster.self,
  })),
)

export const Alarm = Actor.make("alarm", () => Effect.as(Actor.after("1 hour", Effect.void), { isSet: () => true }))
