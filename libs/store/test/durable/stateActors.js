import { execSync } from "node:child_process"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Channel, Cluster, Task } from "tutti"

export const Account = Actor.make("state.account", () =>
  Effect.map(Actor.state(0), (balance) => ({
    deposit: (amount) => balance.update((n) => n + amount),
    replace: (value) => balance.set(value),
    holdChannel: () => Effect.flatMap(Channel.make(), (channel) => balance.set({ channel })),
    balance: () => balance.get(),
    where: () => Effect.map(Cluster.self, (worker) => ({ worker, pid: process.pid })),
    /** Freezes its host between reading the state and writing it. */
    freezeAndDeposit: (amount) => {
      const next = balance.get() + amount
      // A signal to its own process would let this thread run on for a moment.
      execSync(`kill -STOP ${process.pid}; sleep 1`)
      return balance.set(next)
    },
  })),
)

export class Money extends Schema.Class("Money")({ cents: Schema.Int }) {}

const FORMS = {
  first: [0],
  second: [
    new Money({ cents: 0 }),
    { schema: Money, version: 2, migrate: (euros, from) => new Money({ cents: euros * 100 + from }) },
  ],
  unmigrated: [0, { version: 2 }],
  mistyped: ["", { schema: Schema.String }],
}

/** One actor as different programs would define it. */
export const Ledger = Actor.make("state.ledger", (form) =>
  Effect.map(Actor.state(...FORMS[form]), (state) => ({
    set: (value) => state.set(form === "second" && Number.isInteger(value) ? new Money({ cents: value }) : value),
    show: () => (state.get() instanceof Money ? `${state.get().cents} cents` : state.get()),
  })),
)

export const Greedy = Actor.make("state.greedy", () => Effect.as(Effect.all([Actor.state(1), Actor.state(2)]), {}))

export const exit = Task.make("state.exit", () => process.exit(3))
