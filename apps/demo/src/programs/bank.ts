/** Customers pay in, pay each other and pay rent while their accounts' workers are killed. No cent is lost or made. */
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import { Actor, Cluster } from "tutti"
import { Account, type Book } from "../accounts.ts"

const KILL_EVERY_MILLIS = 100
const RENT_CENTS = 10
const TENANT_SAVES_CENTS = 10_000

/** For some 30 s. Money that takes longer counts as missing. */
const PATIENTLY = { schedule: Schedule.spaced("50 millis"), times: 600 }

const anyUpTo = (most: number): number => 1 + Math.floor(Math.random() * most)

const account = (name: string) => Actor.entity(Account, name)

/** The standing order is a message that comes each second until it is cancelled, whichever workers die meanwhile. */
const startRent = Actor.durable(account("tenant"), { id: "rent", cron: "* * * * * *" }).tell.transfer({
  to: "landlord",
  cents: RENT_CENTS,
})

const stopRent = Actor.cancel(account("tenant"), "rent")

const statementOf = (name: string) => Actor.durable(account(name)).ask.statement()

/** What all the accounts hold, once each transfer that has left one has reached another. */
const audit = Effect.fnUntraced(function* (names: ReadonlyArray<string>) {
  let books: ReadonlyArray<Book> = []
  const total = (field: keyof Book) => books.reduce((sum, book) => sum + book[field], 0)
  const look = Effect.map(Effect.forEach(names, statementOf, { concurrency: "unbounded" }), (all) => (books = all))
  yield* Effect.repeat(look, { ...PATIENTLY, until: () => total("received") >= total("sent") })
  return total("cents")
})

/** A worker with a process of its own on this machine gets SIGKILL. Any other is ended where it stands. */
const killOldest = Effect.gen(function* () {
  const { id, host, pid } = (yield* Cluster.workers)[0]!
  yield* Cluster.add(1)
  if (host === hostname() && pid !== process.pid) process.kill(pid, "SIGKILL")
  yield* Cluster.remove([id], { grace: 0 })
  return id
})

export const bank = Effect.fnUntraced(function* (options: { accounts: number; kills: number; json?: boolean }) {
  const customers = Array.from({ length: options.accounts }, (_, at) => `account ${at + 1}`)
  const tally = { kills: 0, acknowledged: 0, resent: 0, deposited: 0, transfers: 0, refused: 0 }
  let isOpen = true

  const deposit = Effect.fnUntraced(function* (name: string, number: number, cents: number) {
    yield* Effect.retry(account(name).ask.deposit({ number, cents }), {
      while: ({ _tag }) => _tag === "WorkerLost" && ++tally.resent > 0,
    })
    tally.acknowledged++
    tally.deposited += cents
  })

  // A durable ask outlasts the loss of a worker by itself.
  const transfer = (from: string, to: string, cents: number) =>
    Actor.durable(account(from))
      .ask.transfer({ to, cents })
      .pipe(
        Effect.map(() => tally.transfers++),
        Effect.catchTag("Overdrawn", () => Effect.sync(() => tally.refused++)),
      )

  const customer = Effect.fnUntraced(function* (name: string) {
    let number = (yield* statementOf(name)).deposits
    do {
      yield* deposit(name, ++number, anyUpTo(100))
      yield* transfer(name, customers[anyUpTo(customers.length) - 1]!, anyUpTo(100))
    } while (isOpen)
  })

  const saboteur = Effect.gen(function* () {
    for (; tally.kills < options.kills; tally.kills++) {
      const worker = yield* Effect.delay(killOldest, KILL_EVERY_MILLIS)
      if (!options.json)
        console.log(`Killed worker ${worker}, after ${tally.acknowledged} deposits and ${tally.transfers} transfers.`)
    }
    yield* Effect.sleep(KILL_EVERY_MILLIS)
    isOpen = false
  })

  if ((yield* Cluster.workers).length === 0) yield* Cluster.add(1)
  // An earlier run may have been killed with its standing order in place, and may have had more customers.
  yield* stopRent
  const everyone = [
    ...new Set([...(yield* Stream.runCollect(Actor.keys(Account))), ...customers, "tenant", "landlord"]),
  ]
  const opening = yield* audit(everyone)
  const rentBefore = (yield* statementOf("landlord")).received
  const rentPaid = Effect.map(statementOf("landlord"), ({ received }) => received - rentBefore)

  yield* deposit("tenant", (yield* statementOf("tenant")).deposits + 1, TENANT_SAVES_CENTS)
  yield* startRent
  yield* Effect.all([saboteur, ...customers.map(customer)], { concurrency: "unbounded" })
  yield* Effect.repeat(rentPaid, { ...PATIENTLY, until: (cents) => cents > 0 })
  yield* stopRent

  const closing = yield* audit(everyone)
  const rent = yield* rentPaid
  const missing = opening + tally.deposited - closing
  if (missing !== 0) process.exitCode = 1
  if (options.json) return console.log(JSON.stringify({ opening, ...tally, rent, closing, missing }))
  console.log(`${tally.acknowledged} deposits were acknowledged, and ${tally.resent} had to be sent again.`)
  console.log(`${tally.transfers} transfers were made, and ${tally.refused} were refused for lack of money.`)
  console.log(`The standing order paid the landlord ${rent} cents.`)
  console.log(
    `The accounts opened with ${opening} cents, took ${tally.deposited}, and hold ${closing}: ${missing} are missing.`,
  )
})
