/** The bank's accounts. Each notes in its state what has taken effect, so the store alone shows what was committed. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Actor, Cluster, Job, type StoreFailed, Task } from "tutti"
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

/** Whether any of those runs has ended in a refusal. */
export const wasRefused = ({ number }: Transfer): boolean => journal.list(-number).length > 0

const nearsStore = Effect.map(Cluster.self, (worker) => {
  journal.onWrite?.(worker)
  return worker
})

/** Two full accounts that each waited for room with the other would wait for ever. */
const orRefuse = <A, R>(effect: Effect.Effect<A, { readonly _tag: string }, R>) =>
  Effect.catch(effect, (error) => (error._tag === "LimitExceeded" ? Effect.fail(new Refused()) : Effect.die(error)))

type Handled<A = void> = Effect.Effect<A, Refused, Cluster.Cluster | Actor.Self>

interface Handlers {
  transfer(order: Transfer): Handled<number>
  transferAtomically(order: Transfer): Handled<number>
  deposit(payment: Payment): Handled
  beginStandingOrder(order: Payment): Handled
  payStandingOrder(order: Payment): Handled
  delegate(order: Transfer): Handled
}

const open = Effect.fnUntraced(function* (key: string) {
  const ledger = yield* Actor.state<Ledger>({ balance: OPENING_BALANCE, paid: [], received: [] })
  const self = yield* Actor.self<Handlers>()
  const pay = Effect.fnUntraced(function* (payment: Payment, delay?: number) {
    yield* Actor.durable(yield* account(payment.to), { delay }).tell.deposit(payment)
    yield* ledger.update((it) => ({ ...it, balance: it.balance - payment.amount, paid: [...it.paid, payment.name] }))
  }, orRefuse)
  const carryOut = Effect.fnUntraced(function* (order: Transfer) {
    const { to, amount, memo, parts, sleeps, stumbles, clearsIn } = order
    const tries = beginningsOf(order).push(yield* Clock.currentTimeMillis)
    journal.note(`account ${key} on ${yield* nearsStore} begins ${order.name}`)
    for (const name of partsOf(order, parts)) yield* pay({ name, to, amount, memo }, clearsIn)
    if (sleeps > 0) yield* Effect.sleep(sleeps)
    if (tries <= stumbles) throw new Error("as asked")
    const { balance, paid } = ledger.get()
    return balance < 0 ? yield* new Refused() : paid.length
  })
  const transfer = (order: Transfer) =>
    Effect.tapError(carryOut(order), () => Effect.sync(() => journal.list(-order.number).push(1)))
  const standing = ({ name }: Payment) => ({ id: `cron ${name}`, cron: "* * * * * *", retry: RETRY })
  const handlers: Handlers = {
    transfer,
    transferAtomically: (order) => Effect.catchTag(Actor.atomically(transfer(order)), "StoreFailed", Effect.die),
    deposit: Effect.fnUntraced(function* ({ name, amount }) {
      yield* nearsStore
      yield* ledger.update((it) => ({ ...it, balance: it.balance + amount, received: [...it.received, name] }))
    }, Effect.orDie),
    beginStandingOrder: (order) => orRefuse(Actor.durable(self, standing(order)).tell.payStandingOrder(order)),
    payStandingOrder: Effect.fnUntraced(function* (order) {
      const made = ledger.get().paid.filter((name) => name.startsWith(`${order.name}.`)).length
      if (made + 1 === STANDING_PAYMENTS) yield* Effect.orDie(Actor.cancel(self, standing(order).id))
      yield* pay({ ...order, name: `${order.name}.${made}` })
    }),
    delegate: (order) =>
      Effect.asVoid(orRefuse(Job.enqueue(clerk, { from: key, order }, { id: order.name, retry: RETRY }))),
  }
  return handlers
})

export const Account = Actor.make("search/account", { error: Refused, idle: 200 }, open)

/** That account is a named actor, which is not always running. The others are entities. */
export const NAMED = "d"

export type AccountRef = Actor.Ref<Handlers, StoreFailed>

export const account = (key: string): Effect.Effect<AccountRef, { readonly _tag: string }, Cluster.Cluster> =>
  key === NAMED ? Actor.named(Account, key) : Effect.succeed(Actor.entity(Account, key))

export const idOf = ({ name, memo }: Payment): string => name + memo

/** A job may run more than once, and the id of its transfer makes up for that. */
export const clerk: Task.Task<{ from: string; order: Transfer }, string, never> = Task.make(
  "search/clerk",
  ({ from, order }: { from: string; order: Transfer }) =>
    account(from).pipe(
      Effect.flatMap((it) =>
        Actor.durable(it, { id: `by a clerk: ${idOf(order)}`, retry: RETRY }).tell.transfer(order),
      ),
      Effect.tapError(() => Effect.sleep(300)),
      Effect.retry({ while: ({ _tag }) => _tag === "LimitExceeded" }),
      Effect.orDie,
      Effect.as(order.name),
    ),
)
