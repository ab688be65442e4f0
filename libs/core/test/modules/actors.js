import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Channel, Cluster, Task } from "tutti"

export class Overdrawn extends Schema.TaggedError()("Overdrawn", { missing: Schema.Number }) {}

export class Money extends Schema.Class("Money")({ cents: Schema.Int }) {}

export const Counter = Actor.make("counter", (total) => ({
  add: (n) => (total += n),
  addLater: async (n) => {
    const before = total
    await new Promise((resolve) => setImmediate(resolve))
    total = before + n
    return total
  },
  addInEffect: Effect.fnUntraced(function* (n) {
    const before = total
    yield* Effect.yieldNow
    total = before + n
    return total
  }),
}))

export const Purse = Actor.make(
  "purse",
  { args: Money, error: Overdrawn, messages: { pay: Money }, replies: { pay: Money } },
  ({ cents }) => ({
    pay: (price) =>
      price.cents > cents
        ? Effect.fail(new Overdrawn({ missing: price.cents - cents }))
        : Effect.sync(() => new Money({ cents: (cents -= price.cents) })),
  }),
)

export const pay = Task.make("pay", { error: Overdrawn }, ({ purse, cents }) =>
  Effect.map(purse.ask.pay(new Money({ cents })), (left) => left instanceof Money && left.cents),
)

const journal = (tag, events) =>
  Effect.gen(function* () {
    const entries = []
    const note = (event) => (events ? Channel.put(events, `${event} ${tag}`) : Effect.void)
    yield* Effect.acquireRelease(note("start"), () => Effect.orDie(note("stop")))
    return {
      write: (entry) => void entries.push(entry),
      read: () => entries,
      where: () => Cluster.self,
      /** Says that it has begun, and then waits. */
      hold: ({ begun, gate }) => Effect.andThen(Channel.put(begun, "begun"), Channel.take(gate)),
      crash: () => {
        throw new RangeError("boom")
      },
      reject: () => Promise.reject(new RangeError("boom")),
      die: () => Effect.die(new RangeError("boom")),
      failUndeclared: () => Effect.fail(new RangeError("boom")),
      passOn: () => Task.call(() => Promise.reject(new RangeError("theirs")), undefined),
      unsendable: () => ({ parse: () => 1 }),
      exitAfter: ({ begun, gate }) =>
        Effect.andThen(
          Channel.put(begun, "begun"),
          Effect.map(Channel.take(gate), () => process.exit(3)),
        ),
      /** Keeps the event loop, after a wait, until `flags[0]` is set. */
      block: async (flags) => {
        await Promise.resolve()
        Atomics.store(flags, 1, 1)
        Atomics.wait(flags, 0, 0)
      },
      exit: () => process.exit(3),
      quit: () => Effect.flatMap(Actor.self(), Actor.stop),
      self: () => Actor.self(),
      spawn: (args) => Actor.spawn(Journal, args),
      /** Asks the first of the references to go on with the rest. */
      relay: ([next, ...rest]) => (next ? next.ask.relay(rest) : "end"),
      relayByTask: (refs) => Task.call(relay, refs),
      relayAfter: ({ begun, gate, next }) =>
        Effect.andThen(Effect.andThen(Channel.put(begun, "begun"), Channel.take(gate)), next.ask.relay([])),
      tellAll: ({ ref, entries }) => Effect.forEach(entries, (entry) => ref.tell.write(entry), { discard: true }),
      remind: ({ delay, channel }) => Effect.asVoid(Actor.after(delay, Channel.put(channel, "reminder"))),
      badTimer: () => Effect.asVoid(Actor.after(0, Effect.fail(new RangeError("late")))),
    }
  })

export const Journal = Actor.make("journal", ({ tag = "", events } = {}) => journal(tag, events))

export const Diary = Actor.make("diary", (key) =>
  Effect.map(journal(key), (handlers) => ({ ...handlers, key: () => key })),
)

export const Mayfly = Actor.make("mayfly", { idle: "40 millis" }, () => {
  let messages = 0
  return {
    count: () => ++messages,
    onStop: (channel) => Effect.addFinalizer(() => Effect.orDie(Channel.put(channel, "passivated"))),
  }
})

export const Ticker = Actor.make("ticker", (ticks) =>
  Effect.gen(function* () {
    let count = 0
    const self = yield* Actor.self()
    yield* self.tell.tick()
    yield* Actor.every("1 millis", self.ask.tick())
    return { tick: () => Channel.put(ticks, ++count) }
  }),
)

export const Picky = Actor.make("picky", { error: Overdrawn }, (how) => {
  if (how === "throw") throw new RangeError("no start")
  if (how === "exit") process.exit(4)
  if (how === "fail") return Effect.fail(new Overdrawn({ missing: 1 }))
  return how === "nothing" ? undefined : Promise.resolve({ ping: () => "pong" })
})

/** Starts only while the channel has an item for it. */
export const Rationed = Actor.make("rationed", (rations) =>
  Effect.map(Channel.take(rations), () => ({ crash: () => Effect.die("boom"), ping: () => "pong" })),
)

class Stack {
  items = []
  push(item) {
    return this.items.push(item)
  }
}

export const Stacker = Actor.make("stacker", () => new Stack())

export const relay = Task.make("relay", ([next, ...rest]) => next.ask.relay(rest))

export const writeAll = Task.make("writeAll", ({ refs: [ref], entries }) =>
  Effect.forEach(entries, (entry) => ref.tell.write(entry), { discard: true }),
)

export const readNamed = Task.make("readNamed", (name) =>
  Effect.flatMap(Actor.named(Journal, name), (ref) => ref.ask.read()),
)

export const spawnJournal = Task.make("spawnJournal", (options) => Actor.spawn(Journal, {}, options))

export const writeDiary = Task.make("writeDiary", ({ key, entry }) => Actor.entity(Diary, key).ask.write(entry))

/** Asks an entity over and over while `flags[0]` is 0, and counts the answers in `flags[1]`. */
export const pester = Task.make("pester", ({ key, flags }) =>
  Effect.repeat(
    Effect.map(Actor.entity(Diary, key).ask.key(), () => Atomics.add(flags, 1, 1)),
    { until: () => Atomics.load(flags, 0) === 1 },
  ),
)

export const readAll = Task.make("readAll", (ref) => ref.ask.read())

export const Tally = Actor.make("tally", () => {
  let count = 0
  return {
    count: Effect.fnUntraced(function* (counts) {
      if (count++ === 0) yield* Effect.addFinalizer(() => Effect.orDie(Channel.put(counts, count)))
      return yield* Cluster.self
    }),
    mark: (flags) =>
      Effect.delay(
        Effect.sync(() => Atomics.add(flags, 2, 1)),
        1,
      ),
  }
})

export const tellCrash = Task.make("tellCrash", (ref) => ref.tell.crash())
