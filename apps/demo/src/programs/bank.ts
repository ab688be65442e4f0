/** Durable accounts take deposits while their workers are killed, and at the end every acknowledged one is there. */
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import { Actor, Cluster } from "tutti"

const KILL_EVERY_MILLIS = 100

interface Deposit {
  /** A deposit whose worker died may or may not have been stored. Its number makes it safe to send again. */
  readonly number: number
  readonly cents: number
}

const Account = Actor.make("bank.account", () =>
  Effect.map(Actor.state({ cents: 0, deposits: 0 }), (book) => ({
    statement: () => book.get(),
    deposit: ({ number, cents }: Deposit) =>
      number <= book.get().deposits ? Effect.void : book.set({ cents: book.get().cents + cents, deposits: number }),
  })),
)

/** A worker with a process of its own on this machine gets SIGKILL. Any other is ended where it stands. */
const killOldest = Effect.gen(function* () {
  const { id, host, pid } = (yield* Cluster.workers)[0]!
  yield* Cluster.add(1)
  if (host === hostname() && pid !== process.pid) process.kill(pid, "SIGKILL")
  yield* Cluster.remove([id], { grace: 0 })
  return id
})

export const bank = Effect.fnUntraced(function* (options: { accounts: number; kills: number; json?: boolean }) {
  const accounts = Array.from({ length: options.accounts }, (_, at) => Actor.entity(Account, `account ${at + 1}`))
  const tally = { kills: 0, acknowledged: 0, resent: 0, deposited: 0 }
  let isOpen = true

  const surely = <A, E extends { readonly _tag: string }, R>(message: Effect.Effect<A, E, R>) =>
    Effect.retry(message, { while: ({ _tag }) => _tag === "WorkerLost" && ++tally.resent > 0 })

  const total = Effect.map(
    Effect.forEach(accounts, (account) => surely(account.ask.statement()), { concurrency: "unbounded" }),
    (statements) => statements.reduce((sum, { cents }) => sum + cents, 0),
  )

  const customer = Effect.fnUntraced(function* (account: Actor.RefOf<typeof Account>) {
    let number = (yield* surely(account.ask.statement())).deposits
    do {
      const cents = 1 + (++number % 100)
      yield* surely(account.ask.deposit({ number, cents }))
      tally.acknowledged++
      tally.deposited += cents
    } while (isOpen)
  })

  const saboteur = Effect.gen(function* () {
    for (; tally.kills < options.kills; tally.kills++) {
      const worker = yield* Effect.delay(killOldest, KILL_EVERY_MILLIS)
      if (!options.json)
        console.log(`Killed worker ${worker}, with ${tally.acknowledged} deposits acknowledged so far.`)
    }
    yield* Effect.sleep(KILL_EVERY_MILLIS)
    isOpen = false
  })

  if ((yield* Cluster.workers).length === 0) yield* Cluster.add(1)
  const opening = yield* total
  yield* Effect.all([saboteur, ...accounts.map(customer)], { concurrency: "unbounded" })
  const closing = yield* total
  const missing = opening + tally.deposited - closing
  if (missing !== 0) process.exitCode = 1
  if (options.json) return console.log(JSON.stringify({ opening, ...tally, closing, missing }))
  console.log(`${tally.acknowledged} deposits were acknowledged, and ${tally.resent} messages had to be sent again.`)
  console.log(
    `The accounts opened with ${opening} cents, took ${tally.deposited}, and hold ${closing}: ${missing} are missing.`,
  )
})
