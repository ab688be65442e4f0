/** Judges the bank by its store alone, so that no request wakes an account. */
import * as Effect from "effect/Effect"
import type { Listed, Records } from "tutti/plugin"
import { fromBytes } from "../../../libs/core/dist/codec/codec.js"
import { DueIndex } from "../../../libs/core/dist/durable/stored/DueIndex.js"
import { errorFromBytes } from "../../../libs/core/dist/durable/stored/errors.js"
import { PAGES, readMail } from "../../../libs/core/dist/durable/stored/MailRecord.js"
import { identityOf, openState, splitParts } from "../../../libs/core/dist/state/record.js"
import { journal } from "../Journal.ts"
import {
  Account,
  beginningsOf,
  type Ledger,
  OPENING_BALANCE,
  type Payment,
  partsOf,
  STANDING_PAYMENTS,
  wasRefused,
} from "./Account.ts"
import { book, type Order } from "./orders.ts"

const UNTOUCHED: Ledger = { balance: OPENING_BALANCE, paid: [], received: [] }

/** All that a store holds. Nothing may write to it meanwhile. */
export const readStore = Effect.fnUntraced(function* ({ list, side }: Records) {
  const listed: Array<Listed> = []
  yield* list!((batch) => Effect.sync(() => void listed.push(...batch)))
  const actors = yield* Effect.forEach(listed, ({ key, value }) => {
    const { state, mail } = splitParts(value)
    return Effect.map(readMail(side!, mail, key!), (read) => ({
      ...read,
      ...identityOf(key!),
      ledger: state ? (openState(state).stored as Ledger) : UNTOUCHED,
      entries: Array.from(read.mail.map.entries(), ([, entry]) => entry),
    }))
  })
  const index = new DueIndex(side!, () => {})
  const alarms = yield* Effect.flatMap(index.pages(), (pages) => Effect.forEach(pages, (page) => index.read(page)))
  return { actors, alarms: alarms.flat(), pages: yield* side!.list(PAGES) }
})

type Contents = Effect.Success<ReturnType<typeof readStore>>

const amountOf = ({ handler, input }: { handler: string; input: Uint8Array }): number =>
  handler === "deposit" ? (fromBytes(input) as Payment).amount : 0

/** What holds at every moment, and so wherever a program was killed. */
export const auditAnyMoment = ({ actors, alarms }: Contents, when: string): void => {
  let surplus = 0
  for (const { key, ledger, entries, mail, alarm } of actors) {
    surplus += ledger.balance - OPENING_BALANCE
    for (const names of [ledger.paid, ledger.received]) {
      const twice = names.filter((name, at) => names.indexOf(name) < at)
      journal.check(twice.length === 0, () => `${when}, ${twice} took effect twice on ${key}.`)
    }
    for (const entry of entries) {
      if (entry.kind === "dead")
        journal.violations.push(`${when}, ${key} has a dead letter: ${errorFromBytes(entry.error)}`)
      if (entry.kind === "waiting") surplus += amountOf(entry.message)
      if (entry.kind !== "outgoing") continue
      const mark = actors.find((it) => it.key === entry.to.key)?.mail.markOf(mail.counters.senderName!) ?? 0
      if (entry.sequence > mark) surplus += amountOf(entry.message)
    }
    const hasWork = mail.schedule.size + mail.outgoingCount > 0
    const isIndexed = alarms.some(({ id }) => id === alarm?.id)
    journal.check(!hasWork || isIndexed, () => `${when}, ${key} has messages and has no alarm.`)
  }
  journal.check(surplus === 0, () => `The bank holds ${surplus} more than it began with. ${when}.`)
}

/** How many payments an order may have led to. */
const paymentsDue = ({ way, transfer, answers, isInDoubt }: Order): ReadonlyArray<number> => {
  if (isInDoubt && answers.has(false)) return [0, transfer.parts]
  if (answers.has("refused") || (way === "cancel" && answers.has(true))) return [0]
  if (way === "standing") return [STANDING_PAYMENTS]
  if (way === "ask" || (way === "plain" && answers.size > 0)) return [transfer.parts]
  // Nobody has heard whether it was refused.
  return way === "plain" || wasRefused(transfer) ? [0, transfer.parts] : [transfer.parts]
}

const checkOrder = (names: ReadonlyArray<string>, among: ReadonlyArray<string>, whose: string): void => {
  const [sent, handled] = [names.filter((it) => among.includes(it)), among.filter((it) => names.includes(it))]
  journal.check(`${sent}` === `${handled}`, () => `${whose} sent ${sent}, which were handled as ${handled}.`)
}

/** What holds once all that was accepted has had its time. */
export const auditOutcome = ({ actors }: Contents, hasClockGoneBack: boolean): void => {
  const ledgerOf = (key: string) => actors.find((it) => it.key === key)?.ledger ?? UNTOUCHED
  for (const { key, mail } of actors) {
    const left = mail.schedule.size + mail.outgoingCount
    journal.check(left === 0, () => `${key} is left with ${left} due messages.`)
  }
  const orders = book.flat()
  for (const order of orders) {
    const { from, transfer, answers, dueAt = -Infinity } = order
    const { name, to } = transfer
    const [paid, received] = [ledgerOf(from).paid, ledgerOf(to).received].map(
      (names) => names.filter((it) => it.startsWith(`${name}.`)).length,
    )
    const isRight = paid === received && paymentsDue(order).includes(paid!)
    journal.check(isRight, () => `${name} (${[...answers]}) was paid ${paid} times, and received ${received} times.`)
    journal.check(answers.size <= 1, () => `${name} was answered with each of ${[...answers]}.`)
    const isEarly = !hasClockGoneBack && beginningsOf(transfer).some((at) => at < dueAt)
    journal.check(!isEarly, () => `${name} was begun before its time.`)
  }
  const prompt = new Set(orders.flatMap(({ transfer }) => (transfer.clearsIn ? [] : partsOf(transfer, transfer.parts))))
  const accounts = actors.filter(({ actor }) => actor === Account.name)
  for (const { key, ledger } of accounts) {
    const sent = ledger.paid.filter((name) => prompt.has(name))
    for (const other of accounts) checkOrder(sent, other.ledger.received, `Account ${key}`)
    for (const shift of new Set(orders.flatMap((it) => it.shift ?? []))) {
      const own = orders.filter((it) => it.shift === shift && ["ask", "tell"].includes(it.way))
      checkOrder(
        own.map(({ transfer }) => `${transfer.name}.0`),
        ledger.paid,
        "A teller",
      )
    }
  }
}

/** What holds once every id and result has expired. */
export const auditLeftovers = ({ actors, alarms }: Contents): void => {
  journal.check(alarms.length === 0, () => `Alarms are left for nothing: ${JSON.stringify(alarms)}.`)
  const jobs = actors.filter(({ actor, entries }) => actor !== Account.name && entries.length > 0)
  journal.check(jobs.length === 0, () => `Records are left of the jobs ${jobs.map(({ key }) => key)}.`)
}
