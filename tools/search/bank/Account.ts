/** The bank's accounts. Each notes in its state what has taken effect, so the store alone shows what was committed. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Cluster, Job, Task } from "tutti"
import { journal } from "../Journal.ts"

export const OPENING_BALANCE = 100

/** A standing order cancels itself as it makes the last of these. */
export const STANDING_PAYMENTS = 3

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}

export interface Ledger {
  readonly balance: number
  /** The names of the payments that it has made and got, in order. */
  readonly paid: ReadonlyArray<string>
  readonly received: ReadonlyArray<string>
}

export interface Payment {
  readonly name: string
  readonly to: string
  readonly amount: number
  /** It makes ids and messages large, so that a few of them fill a page. */
  readonly memo: string
}

export interface Transfer extends Payment {
  readonly number: number
  /** How many payments it is made in. */
  readonly parts: number
  /** How often its handler throws, after it has done all else. */
  readonly stumbles: number
  readonly sleeps: number
  /** How long the money waits with its receiver. */
  readonly clearsIn: number | undefined
}

export const partsOf = ({ name }: Payment, count: number): Array<string> =>
  Array.from({ length: count }, (_, at) => `${name}.${at}`)

/** More than any run's faults use up, so that no message has cause to become a dead letter. */
export const RETRY = { times: 30, backoff: 5 }

/** When each transfer's handler has begun, by the wall clock. */
export const beginningsOf = ({ number }: Transfer): Array<number> => journal.list(number)

const nearsStore = Effect.map(Cluster.self, (worker) => journal.onWrite?.(worker))

export const Account = Actor.make("search/account", { error: Refused, idle: 200 }, (key: string) =>
  Effect.map(Actor.state<Ledger>({ balance: OPENING_BALANCE, paid: [], received: [] }), (ledger) => {
    const pay = (payment: Payment, delay?: number): Effect.Effect<Ledger, unknown, Cluster.Cluster> =>
      Effect.andThen(
        Actor.durable(account(payment.to), { delay }).tell.deposit(payment),
        ledger.update((it) => ({ ...it, balance: it.balance - payment.amount, paid: [...it.paid, payment.name] })),
      )
    // Two full accounts that each waited for room with the other would wait for ever.
    const orRefuse = <A, R>(effect: Effect.Effect<A, unknown, R>) =>
      Effect.catch(effect, (error) =>
        Object(error)._tag === "LimitExceeded" ? Effect.fail(new Refused()) : Effect.die(error),
      )
    const transfer = Effect.fnUntraced(function* (order: Transfer) {
      const { to, amount, memo, parts, sleeps, stumbles, clearsIn } = order
      const tries = beginningsOf(order).push(yield* Clock.currentTimeMillis)
      journal.note(`account ${key} on ${yield* nearsStore.pipe(Effect.andThen(Cluster.self))} begins ${order.name}`)
      for (const name of partsOf(order, parts)) yield* orRefuse(pay({ name, to, amount, memo }, clearsIn))
      if (sleeps > 0) yield* Effect.sleep(sleeps)
      if (tries <= stumbles) throw new Error("as asked")
      const { balance, paid } = ledger.get()
      return balance < 0 ? yield* new Refused() : paid.length
    })
    const standing = ({ name }: Payment) => ({ id: `cron ${name}`, cron: "* * * * * *", retry: RETRY })
    return {
      transfer,
      transferAtomically: (order: Transfer) => Actor.atomically(transfer(order)),
      deposit: ({ name, amount }: Payment) =>
        Effect.andThen(
          nearsStore,
          ledger.update((it) => ({ ...it, balance: it.balance + amount, received: [...it.received, name] })),
        ).pipe(Effect.asVoid),
      beginStandingOrder: (order: Payment): Effect.Effect<void, Refused, Cluster.Cluster> =>
        orRefuse(Actor.durable(account(key), standing(order)).tell.payStandingOrder(order)),
      payStandingOrder: (order: Payment): Effect.Effect<void, Refused, Cluster.Cluster> => {
        const made = ledger.get().paid.filter((name) => name.startsWith(`${order.name}.`)).length
        const last = made + 1 === STANDING_PAYMENTS ? Actor.cancel(account(key), standing(order).id) : Effect.void
        return orRefuse(Effect.asVoid(Effect.andThen(last, pay({ ...order, name: `${order.name}.${made}` }))))
      },
      delegate: (order: Transfer): Effect.Effect<void, Refused, Cluster.Cluster> =>
        orRefuse(Effect.asVoid(Job.enqueue(clerk, { from: key, order }, { id: order.name, retry: RETRY }))),
    }
  }),
)

export const account = (key: string) => Actor.entity(Account, key)

export const idOf = ({ name, memo }: Payment): string => name + memo

/** A job may run more than once, and the id of its transfer makes up for that. */
export const clerk: Task.Task<{ from: string; order: Transfer }, string, never> = Task.make(
  "search/clerk",
  ({ from, order }: { from: string; order: Transfer }) =>
    Actor.durable(account(from), { id: `by a clerk: ${idOf(order)}`, retry: RETRY })
      .tell.transfer(order)
      .pipe(
        Effect.tapError(() => Effect.sleep(300)),
        Effect.retry({ while: ({ _tag }) => _tag === "LimitExceeded" }),
        Effect.orDie,
        Effect.as(order.name),
      ),
)
