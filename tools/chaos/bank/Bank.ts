/** A bank whose transfers follow from their serial numbers, so that anyone can work out what it must hold. */
import assert from "node:assert/strict"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Actor, type Cluster, Job, Task, type TuttiError } from "tutti"

const ACCOUNTS = 5

const POLL_MILLIS = 50

/** Long enough for a timer to be waiting when its program is killed. */
const TIMER_MILLIS = 700

type Work<A> = Effect.Effect<A, TuttiError, Cluster.Cluster>

/** Each moves an amount of its own, so that no mistake hides another. */
const transferAt = (serial: number) => ({ from: serial % ACCOUNTS, to: (serial >> 1) % ACCOUNTS, amount: serial + 1 })

/** Hears of each deposit, and so tells how far the bank is with no request to an account. */
const Auditor = Actor.make("bank/auditor", (_key: string) =>
  Effect.map(Actor.state(0), (count) => ({ note: () => count.update((n) => n + 1), count: () => count.get() })),
)

const auditor = Actor.entity(Auditor, "deposits")

const Account = Actor.make("bank/account", { idle: "2 seconds" }, (_key: string) =>
  Effect.map(Actor.state(0), (balance) => ({
    balance: () => balance.get(),
    deposit: (amount: number) =>
      Effect.andThen(
        balance.update((n) => n + amount),
        Actor.durable(auditor).tell.note(),
      ),
    transfer: (serial: number): Work<number> => {
      const { to, amount } = transferAt(serial)
      return Effect.andThen(
        Actor.durable(account(to)).tell.deposit(amount),
        balance.update((n) => n - amount),
      )
    },
  })),
)

const account = (number: number) => Actor.entity(Account, String(number))

const payerOf = (serial: number, delay?: number) =>
  Actor.durable(account(transferAt(serial).from), { id: `transfer-${serial}`, delay })

const clerk = Task.make("bank/clerk", (serial: number) => Effect.orDie(payerOf(serial).tell.transfer(serial)))

/** Has one transfer accepted: as a timer, a job, a tell or an ask. An ask gives the balance that it left. */
export const transfer = (serial: number): Work<number | undefined> => {
  const told = (sent: Work<unknown>) => Effect.as(sent, undefined)
  if (serial % 7 === 0) return told(payerOf(serial, TIMER_MILLIS).tell.transfer(serial))
  if (serial % 7 === 1) return told(Job.enqueue(clerk, serial, { id: String(serial), retry: { times: 20 } }))
  return serial % 7 < 4 ? told(payerOf(serial).tell.transfer(serial)) : payerOf(serial).ask.transfer(serial)
}

/** For what is safe to send again. */
export const persistently = <A>(work: Work<A>): Work<A> =>
  Effect.retry(work, { while: ({ _tag }) => _tag === "WorkerLost" || _tag === "StoreFailed" })

/** Waits until that many transfers have arrived, and gives their count. */
export const arrived = (least: number): Work<number> =>
  Effect.repeat(persistently(auditor.ask.count()), {
    schedule: Schedule.spaced(POLL_MILLIS).pipe(Schedule.setInputType<number>(), Schedule.passthrough),
    until: (count) => count >= least,
  })

/** Dies unless each transfer below that serial number takes effect exactly once. */
export const audit = Effect.fnUntraced(function* (end: number) {
  assert.equal(yield* arrived(end), end, "More transfers arrived than were made.")
  const expected = Array.from({ length: ACCOUNTS }, () => 0)
  for (let serial = 0; serial < end; serial++) {
    const { from, to, amount } = transferAt(serial)
    expected[from]! -= amount
    expected[to]! += amount
  }
  const balances = yield* Effect.forEach(expected, (_, number) => persistently(account(number).ask.balance()))
  assert.deepEqual(balances, expected, `After ${end} transfers, the accounts hold ${balances}, and not ${expected}.`)
})
