/** The bank's accounts. Each is an entity, which lives on some worker and keeps its book in the store. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor } from "tutti"

export class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { balance: Schema.Number }) {}

export interface Book {
  readonly cents: number
  /** The number of the latest deposit. */
  readonly deposits: number
  /** The cents that transfers have taken out and brought in. */
  readonly sent: number
  readonly received: number
}

interface Deposit {
  /** A plain message whose worker died may or may not have been handled. Its number makes it safe to send again. */
  readonly number: number
  readonly cents: number
}

interface Transfer {
  readonly to: string
  readonly cents: number
}

const EMPTY: Book = { cents: 0, deposits: 0, sent: 0, received: 0 }

/** The books of version 1 knew no transfers. */
const openBook = Actor.state(EMPTY, { version: 2, migrate: (stored) => ({ ...EMPTY, ...(stored as Partial<Book>) }) })

export const Account = Actor.make("bank.account", { error: Overdrawn }, () =>
  Effect.map(openBook, (book) => ({
    statement: () => book.get(),

    deposit: ({ number, cents }: Deposit) =>
      number <= book.get().deposits
        ? Effect.void
        : book.set({ ...book.get(), cents: book.get().cents + cents, deposits: number }),

    /** Send it durably. The debit and the message to the payee are then one commit, so no kill can come between them. */
    transfer: ({ to, cents }: Transfer) =>
      Effect.gen(function* () {
        if (book.get().cents < cents) return yield* new Overdrawn({ balance: book.get().cents })
        yield* book.update((was) => ({ ...was, cents: was.cents - cents, sent: was.sent + cents }))
        yield* Actor.durable(Actor.entity(Account, to)).tell.receive(cents)
      }),

    /** A durable message takes effect exactly once, so this needs no number. */
    receive: (cents: number) =>
      book.update((was) => ({ ...was, cents: was.cents + cents, received: was.received + cents })),
  })),
)
