/** Retries or drops dead letters. Only a record that has one is claimed, which fences the actor's running instance. */

import * as Effect from "effect/Effect"
import type { Identity } from "../../actors/Self.ts"
import type { StoreFailed } from "../../base/Errors.ts"
import type { Records } from "../../plugins/Store.ts"
import { JOBS } from "../../protocol/durable.ts"
import { identityOf } from "../../state/record.ts"
import { asStoreFailure, refuseIfHalfImported } from "../../state/Stores.ts"
import type { DeadLetter } from "../stored/entries.ts"
import type { Mail } from "../stored/Mail.ts"
import { readMail } from "../stored/MailRecord.ts"
import { patienceAfter } from "../stored/patience.ts"
import { jobAt } from "../worker/JobCalls.ts"
import { Editor } from "./Editor.ts"
import { type Managed, managed, RECORDS_AT_ONCE } from "./reading.ts"
import { type Found, type Selection, type Subject, select } from "./selecting.ts"

/** A busy actor takes its record back at once, so a change may need several tries. */
const MAX_TRIES = 30
const MAX_PAUSE_MILLIS = 500

/** After this many failures, a page is taken to be missing for good. */
const MAX_READS = 5

export interface LetterSelection extends Selection {
  /** The id of an actor's message. */
  readonly id?: string | undefined
}

/** A dead letter that was retried or dropped. */
export type Settled = (Identity | { readonly task: string }) & { readonly id: string }

export type Verdict = "retry" | "drop"

const lettersIn = (mail: Mail | undefined, id: string | undefined, now: number): Array<DeadLetter> =>
  Array.from(mail?.allKnown(now) ?? [], ([, known]) => known)
    .filter((known) => known.kind === "dead")
    .filter(({ message }) => id === undefined || message.id === id)
    .sort((one, other) => one.failedAt - other.failedAt)

const settleIn = (store: Managed, editor: Editor, verdict: Verdict, key: string, id: string | undefined) => {
  const identity = identityOf(key)
  const attempt = Effect.fnUntraced(function* (tries: number): Effect.fn.Return<Array<Settled>, StoreFailed> {
    const claim = yield* store.claim(key, undefined, { isLazy: true })
    const record = yield* editor.recordOf(claim, key)
    const changed = Effect.gen(function* () {
      const { mail, alarm } = yield* readMail(store.side, record.parts.mail, claim.place)
      const letters = lettersIn(mail, id, editor.now)
      if (letters.length === 0) return []
      for (const { message } of letters) {
        if (verdict === "retry") mail.add({ ...message, at: undefined }, editor.now)
        else mail.remove(message.id)
      }
      const stored = (record.mail = editor.mailRecordOf(identity, mail, alarm))
      stored.spendAlarm(editor.now)
      yield* record.commit()
      record.release()
      return letters.map(({ message }) =>
        identity.actor === JOBS ? jobAt(identity.key) : { ...identity, id: message.id },
      )
    })
    return yield* Effect.catch(changed, (error) => {
      // A page may have gone with a commit of the instance that took the record back.
      const mayPass = record.mail ? record.isFenced : tries < MAX_READS
      if (!mayPass || tries === MAX_TRIES) return Effect.fail(error)
      return Effect.delay(attempt(tries + 1), Math.min(patienceAfter(tries), MAX_PAUSE_MILLIS))
    })
  })
  // The alarm of a retried message wakes the actor anyway.
  const told = Effect.andThen(verdict === "drop" ? editor.nudge(identity) : Effect.void, editor.announce())
  return asStoreFailure(Effect.tap(attempt(1), told))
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
  const keys = yield* select(store, subject, selection, ({ key, mail }, now) =>
    key !== undefined && lettersIn(mail, id, now).length > 0 ? [key] : [],
  )
  const editor = yield* Editor.make(store.side)
  const settle = (key: string) => Effect.result(settleIn(store, editor, verdict, key, id))
  const results = yield* Effect.forEach(keys.found, settle, { concurrency: RECORDS_AT_ONCE })
  return {
    found: results.flatMap((result) => (result._tag === "Success" ? result.success : [])),
    failures: [...keys.failures, ...results.flatMap((result) => (result._tag === "Failure" ? [result.failure] : []))],
    unnamed: 0,
  } satisfies Found<Settled>
}, Effect.scoped)
