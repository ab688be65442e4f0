/**
 * Retries or drops dead letters. The tool cannot tell whether a program runs, so it first leaves orders for one
 * (stored/orders.ts). Those that nobody takes it carries out itself, under a claim of its own.
 */

import * as Effect from "effect/Effect"
import type { Identity } from "../../actors/Self.ts"
import type { StoreFailed } from "../../base/Errors.ts"
import type { Records } from "../../plugins/Store.ts"
import { JOBS } from "../../protocol/durable.ts"
import { identityOf, keyOf } from "../../state/record.ts"
import { asStoreFailure, refuseIfHalfImported } from "../../state/Stores.ts"
import type { IndexedAlarm } from "../stored/DueIndex.ts"
import type { DeadLetter } from "../stored/entries.ts"
import type { Mail } from "../stored/Mail.ts"
import { readMail } from "../stored/MailRecord.ts"
import { carryOut, orderFor, type Verdict } from "../stored/orders.ts"
import { patienceAfter } from "../stored/patience.ts"
import { jobAt } from "../worker/JobCalls.ts"
import { Editor } from "./Editor.ts"
import { type Managed, managed, RECORDS_AT_ONCE } from "./reading.ts"
import { type Found, type Selection, type Subject, select } from "./selecting.ts"

/** A program looks for orders each second. If none is taken for this long, none is running. */
const PATIENCE_MILLIS = 3000
const LOOK_MILLIS = 100

/** An actor that starts meanwhile takes its record back, so a change may need several tries. */
const MAX_TRIES = 8

export interface LetterSelection extends Selection {
  /** The id of an actor's message. */
  readonly id?: string | undefined
}

/** A dead letter that was retried or dropped. */
export type Settled = (Identity | { readonly task: string }) & { readonly id: string }

const lettersIn = (mail: Mail | undefined, id: string | undefined, now: number): Array<DeadLetter> =>
  Array.from(mail?.allKnown(now) ?? [], ([, known]) => known)
    .filter((known) => known.kind === "dead")
    .filter(({ message }) => id === undefined || message.id === id)
    .sort((one, other) => one.failedAt - other.failedAt)

/** Waits for as long as orders are being taken, and gives those that are left. One goes only after its commit. */
const untaken = Effect.fnUntraced(function* (editor: Editor, orders: ReadonlyArray<IndexedAlarm>) {
  let left = orders
  for (let idle = 0; left.length > 0 && idle < PATIENCE_MILLIS; ) {
    yield* Effect.sleep(LOOK_MILLIS)
    const pages = yield* Effect.forEach(new Set(left.map(({ page }) => page)), (page) => editor.index.read(page))
    const present = new Set(pages.flat().map(({ id }) => id))
    const still = left.filter(({ id }) => present.has(id))
    idle = still.length < left.length ? 0 : idle + LOOK_MILLIS
    left = still
  }
  return left
})

/** The orders are for one actor. If its program was only slow, their alarms then show it that it has been fenced. */
const carryOutAll = (
  store: Managed,
  editor: Editor,
  orders: ReadonlyArray<IndexedAlarm>,
  tries = 1,
): Effect.Effect<void, StoreFailed> => {
  const { identity } = orders[0]!
  const committed = Effect.gen(function* () {
    const claim = yield* store.claim(keyOf(identity), undefined, { isLazy: true })
    const record = yield* editor.recordOf(claim, keyOf(identity))
    const { mail, alarm } = yield* readMail(store.side, record.parts.mail, claim.place)
    for (const { id } of orders) carryOut(id, mail, editor.now)
    const stored = (record.mail = editor.mailRecordOf(identity, mail, alarm))
    stored.spendAlarm(editor.now)
    yield* record.commit()
    record.release()
  })
  const again = () => Effect.delay(carryOutAll(store, editor, orders, tries + 1), patienceAfter(tries))
  return tries < MAX_TRIES ? Effect.catch(asStoreFailure(committed), again) : asStoreFailure(committed)
}

/** A retried message is due at once, and has all its tries again. A dropped one is gone, and its id is free. */
export const settleDeadLetters = Effect.fnUntraced(function* (
  records: Records,
  verdict: Verdict,
  subject: Subject,
  { id, ...selection }: LetterSelection,
) {
  const store = yield* managed(records)
  yield* refuseIfHalfImported(store)
  const { found: letters, failures } = yield* select(store, subject, selection, ({ key, mail }, now) =>
    lettersIn(key === undefined ? undefined : mail, id, now).map((letter) => ({
      identity: identityOf(key!),
      id: letter.message.id,
      order: orderFor(verdict, letter),
    })),
  )
  const failedKeys = new Set<string>()
  if (letters.length > 0) {
    const editor = yield* Editor.make(store.side)
    const place = ({ identity, order }: (typeof letters)[number]) =>
      editor.index.set(identity, editor.now, editor.now, order)
    const orders = yield* Effect.forEach(letters, place, { concurrency: RECORDS_AT_ONCE })
    yield* editor.announce()
    const byKey = new Map<string, Array<IndexedAlarm>>()
    for (const order of yield* untaken(editor, orders))
      if (!byKey.get(keyOf(order.identity))?.push(order)) byKey.set(keyOf(order.identity), [order])
    const finish = ([key, left]: [string, Array<IndexedAlarm>]) =>
      Effect.catch(carryOutAll(store, editor, left), (error) =>
        Effect.sync(() => void (failedKeys.add(key) && failures.push(error))),
      )
    yield* Effect.forEach(byKey, finish, { concurrency: RECORDS_AT_ONCE })
    if (byKey.size > 0) yield* editor.announce()
  }
  const found = letters
    .filter(({ identity }) => !failedKeys.has(keyOf(identity)))
    .map(({ identity, id }) => (identity.actor === JOBS ? jobAt(identity.key) : { ...identity, id }))
  return { found, failures, unnamed: 0 } as Found<Settled>
}, Effect.scoped)
