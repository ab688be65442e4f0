/** What the bank's customers want, and the tellers who send it again and again, in one program after another. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Actor, type Cluster, Job, Task } from "tutti"
import { Dice } from "../Dice.ts"
import { journal } from "../Journal.ts"
import { type AccountRef, account, clerk, idOf, NAMED, RETRY, type Transfer } from "./Account.ts"

const WAYS = ["ask", "ask", "tell", "tell", "tell", "timer", "cancel", "standing", "job", "delegate", "plain"] as const

export interface Order {
  readonly way: (typeof WAYS)[number]
  readonly from: string
  readonly transfer: Transfer
  /** For a timer. */
  readonly delay: number
  /** The earliest time for which it was set. */
  dueAt?: number
  tries: number
  isAccepted?: boolean
  /** Whether a cancel may have been carried out with nobody to hear of it. */
  isInDoubt?: boolean
  isDone?: boolean
  /** What its asks were answered with, or its cancel. */
  readonly answers: Set<number | boolean | "refused">
  /** Names the shift in which a teller sent it, if that was the first to try. Those of one shift keep their order. */
  shift?: number | undefined
}

/** Each teller's orders. Simulated nodes share them, as they do the journal. */
export let book: ReadonlyArray<ReadonlyArray<Order>> = []

export const openBook = (dice: Dice): void => {
  const keys = dice.some(2, 4, (at) => "abcd"[at]!)
  const memoLength = dice.pick([0, 300, 2000])
  const order = (): Order => {
    const number = journal.key()
    const way = dice.pick(WAYS)
    const transfer = {
      number,
      name: `${way}-${number}`,
      to: dice.pick(keys),
      amount: dice.pick([1, 1, 2, 7, 60]),
      memo: "m".repeat(dice.between(0, memoLength)),
      parts: dice.pick([1, 1, 1, 2, 9]),
      stumbles: way === "plain" ? 0 : dice.pick([0, 0, 0, 0, 1, 2]),
      sleeps: dice.chance(0.2) ? dice.millis(300) : 0,
      clearsIn: dice.chance(0.15) ? dice.millis(5000) : undefined,
    }
    return { way, from: dice.pick(keys), transfer, delay: dice.millis(8000), tries: 0, answers: new Set() }
  }
  book = dice.some(1, 3, () => dice.some(2, 9, order))
}

type Step = Effect.Effect<unknown, { readonly _tag: string }, Cluster.Cluster>

const durably = ({ transfer }: Order, payer: AccountRef, delay?: number) =>
  Actor.durable(payer, { id: idOf(transfer), retry: RETRY, delay })

const noting = (order: Order, ask: Effect.Effect<number | boolean | void, { _tag: string }, Cluster.Cluster>): Step =>
  Effect.catch(
    Effect.map(ask, (answer) => order.answers.add(answer ?? true)),
    (error) => (error._tag === "Refused" ? Effect.succeed(order.answers.add("refused")) : Effect.fail(error)),
  )

const setTimer = (order: Order, payer: AccountRef): Step =>
  Effect.flatMap(Clock.currentTimeMillis, (now) => {
    order.dueAt ??= now + order.delay
    return Effect.map(durably(order, payer, order.delay).tell.transfer(order.transfer), () => (order.isAccepted = true))
  })

const STEPS: Record<Order["way"], (order: Order, payer: AccountRef, dice: Dice) => Step> = {
  ask: (order, payer) => noting(order, durably(order, payer).ask.transfer(order.transfer)),
  tell: (order, payer) => durably(order, payer).tell.transfer(order.transfer),
  timer: setTimer,
  cancel: Effect.fnUntraced(function* (order, payer, dice) {
    if (order.isAccepted) order.isInDoubt = true
    else yield* Effect.andThen(setTimer(order, payer), Effect.sleep(dice.millis(400)))
    yield* noting(order, Actor.cancel(payer, idOf(order.transfer)))
  }),
  standing: (order, payer) => noting(order, durably(order, payer).ask.beginStandingOrder(order.transfer)),
  job: Effect.fnUntraced(function* ({ from, transfer }, _payer, dice) {
    const job = yield* Job.enqueue(clerk, { from, order: transfer }, { id: transfer.name, retry: RETRY })
    const result = dice.chance(0.5) ? yield* Job.result(job) : job.id
    journal.check(result === transfer.name, () => `The job ${transfer.name} gave ${result}.`)
  }),
  delegate: (order, payer) => noting(order, durably(order, payer).ask.delegate(order.transfer)),
  // It has no id, so it is never sent again.
  plain: (order, payer) =>
    order.tries > 1 ? Effect.void : noting(order, payer.ask.transferAtomically(order.transfer)),
}

/** Whether the run's faults explain it. A plain ask hears of a failed commit as a crash. */
const isExcused = ({ way, from, transfer }: Order, { _tag }: { readonly _tag: string }): boolean => {
  const losses = ["WorkerLost", "NoWorkers", "StoreFailed", ...(way === "plain" ? ["TaskCrashed", "ActorStopped"] : [])]
  if (from === NAMED && ["UnknownActor", "ActorStopped", "RefReleased"].includes(_tag)) return true
  if (way === "plain" && transfer.to === NAMED && _tag === "TaskCrashed") return true
  if (_tag === "LimitExceeded" || (_tag === "NoWorkers" && journal.severity === "orderly")) return true
  return journal.severity === "deadly" && losses.includes(_tag)
}

const carryOut = Effect.fnUntraced(function* (order: Order, dice: Dice) {
  const { name } = order.transfer
  for (let pause = 20; ; pause = Math.min(2 * pause, 2000)) {
    order.tries++
    journal.note(`sends ${name} to ${order.from}`)
    const result = yield* Effect.result(Effect.flatMap(account(order.from), (it) => STEPS[order.way](order, it, dice)))
    journal.note(`${name} ${result._tag === "Success" ? "is accepted" : `fails with ${result.failure}`}`)
    if (result._tag === "Success") return
    journal.check(isExcused(order, result.failure), () => `${name} failed with ${result.failure}`)
    yield* Effect.sleep(pause)
  }
})

/** Carries out what is left of one teller's orders, and repeats some that are done. */
export const workShift = Effect.fnUntraced(function* (teller: number) {
  const dice = yield* Dice.here
  const shift = journal.key()
  const orders = book[teller]!
  for (const order of orders) {
    if (order.isDone) continue
    order.shift = order.tries === 0 ? shift : undefined
    yield* carryOut(order, dice)
    order.isDone = true
    const again = dice.pick(orders)
    if (again.isDone && again.way !== "cancel" && dice.chance(0.5)) yield* carryOut(again, dice)
    if (dice.chance(0.1)) yield* Effect.ignore(Effect.flatMap(account(order.from), (it) => Actor.stop(it)))
    if (dice.chance(0.4)) yield* Effect.sleep(dice.millis(1500))
  }
})

export const shiftOnWorker = Task.make("search/teller", workShift)
