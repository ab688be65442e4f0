import { Effect, Schema } from "effect"
import { Actor, Channel, Cluster, Job, Task } from "tutti"

export class Overdrawn extends Schema.TaggedError()("Overdrawn", { balance: Schema.Number }) {}

export const Account = Actor.make("durable-account", { error: Overdrawn }, (key) =>
  Effect.map(Actor.state(0), (balance) => {
    const withdraw = (amount) =>
      Effect.flatMap(
        balance.update((n) => n - amount),
        (left) => (left < 0 ? Effect.fail(new Overdrawn({ balance: left + amount })) : Effect.succeed(left)),
      )
    const pay = ({ to, amount, options }) =>
      Effect.andThen(Actor.durable(Actor.entity(Account, to), options).tell.deposit(amount), withdraw(amount))
    return {
      balance: () => balance.get(),
      deposit: (amount) => balance.update((n) => n + amount),
      withdraw,
      transfer: pay,
      transferAtomically: (order) => Actor.atomically(pay(order)),
      tryTransfers: (orders) => Effect.forEach(orders, (order) => Effect.ignore(Actor.atomically(pay(order)))),
      askOther: (to) => Actor.durable(Actor.entity(Account, to)).ask.balance(),
      enqueue: (n) => Job.enqueue(square, n),
      close: () => balance.clear(),
      key: () => key,
    }
  }),
)

const failuresLeft = new Map()

/** Notes what it is told. */
export const Diary = Actor.make("durable-diary", (key) =>
  Effect.gen(function* () {
    const notes = yield* Actor.state([])
    const self = yield* Actor.self()
    const note = (text) =>
      Effect.as(
        notes.update((all) => [...all, text]),
        text,
      )
    return {
      notes: () => notes.get(),
      note,
      stamp: () =>
        Effect.flatMap(
          Effect.clockWith((clock) => clock.currentTimeMillis),
          note,
        ),
      /** Fails its first tries, after it has written. */
      stumble: ({ text, times }) => {
        const left = failuresLeft.get(key + text) ?? times
        failuresLeft.set(key + text, left - 1)
        if (left > 0) notes.get().push("changed in place")
        return Effect.tap(note(text), () => (left > 0 ? Effect.die(new Error(`stumbled on ${text}`)) : Effect.void))
      },
      remind: ({ text, options }) => Actor.durable(self, options).tell.note(text),
      postpone: ({ text, options }) =>
        Effect.tap(Actor.cancel(self, options.id), () => Actor.durable(self, options).tell.note(text)),
      countDown: (n) =>
        Effect.andThen(
          note(n),
          n > 0 ? Actor.durable(self, { id: "count", delay: 1 }).tell.countDown(n - 1) : Effect.void,
        ),
      sendMany: ({ to, count }) =>
        Effect.forEach(
          Array.from({ length: count }, (_, at) => at),
          (at) => Actor.durable(Actor.entity(Diary, to)).tell.note(at),
          { discard: true },
        ),
      hold: (gate) => Channel.take(gate),
      channel: () => Channel.make(),
      exit: () => process.exit(3),
    }
  }),
)

export const AsyncAccount = Actor.make("durable-async-account", { error: Overdrawn }, async (_key, { run }) => {
  const balance = await run(Actor.state(10))
  return {
    balance: () => balance.get(),
    async transfer({ to, amount }) {
      await run(Actor.durable(Actor.entity(Account, to)).tell.deposit(amount))
      const left = await run(balance.update((n) => n - amount))
      if (left < 0) await run(Effect.fail(new Overdrawn({ balance: left + amount })))
      return left
    },
  }
})

export const square = Task.make("durable-square", (n) => n * n)

export const parseDay = Task.make(
  "durable-day",
  { input: Schema.URLFromString, output: Schema.URLFromString, error: Overdrawn },
  (url) => (url.pathname === "/" ? Effect.fail(new Overdrawn({ balance: 7 })) : Effect.succeed(new URL("next", url))),
)

export const whereAmI = Task.make("durable-where", () => Cluster.self)

export const broken = Task.make("durable-broken", () => {
  throw new Error("out of paper")
})

export const endless = Task.make("durable-endless", () => Effect.never)

export const depositOnce = Task.make("durable-deposit", (ref) =>
  Actor.durable(ref, { id: "from a task" }).ask.deposit(3),
)
