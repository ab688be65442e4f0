/**
 * An actor's `Mail`, as a part of its record. That part holds the tail of the map, and names its pages and one alarm.
 *
 * Invariants
 *
 * - Whatever a record names was stored before it: its pages, and its alarm in the index of what is due.
 * - A record that has something to do names an alarm for that time or an earlier one. So the index may hold too much,
 *   and never too little.
 * - A page or an alarm is removed only after a commit that no longer names it. Names never come again, and a later
 *   claim inherits only what the record names, so that removal is safe however late it comes.
 */

import * as Effect from "effect/Effect"
import type { Identity } from "../../actors/Self.ts"
import { StoreFailed } from "../../base/Errors.ts"
import type { SideRecords } from "../../plugins/Store.ts"
import { type Alarm, JOBS } from "../../protocol/durable.ts"
import type { MailSource } from "../../state/ActorRecord.ts"
import { asStoreFailure } from "../../state/Stores.ts"
import { END_OF_TIME } from "./DueIndex.ts"
import { type Entry, weigh } from "./entries.ts"
import { decode, encode } from "./format.ts"
import { type Counters, Mail } from "./Mail.ts"
import { type Changes, type Page, PagedMap } from "./PagedMap.ts"
import { TailEncoder } from "./TailEncoder.ts"
import { uniqueName } from "./uniqueName.ts"

export const PAGES = "pages"

/** Pages that are read or written at once. */
const PAGES_AT_ONCE = 8

interface Head extends Counters {
  readonly tail: Changes<Entry>
  readonly pages: ReadonlyArray<string>
  readonly alarm: Alarm | undefined
}

/** What keeping an actor's mail takes, beside its record. */
export interface Surroundings {
  readonly side: SideRecords
  now(): number
  setAlarm(identity: Identity, at: number): Effect.Effect<Alarm, StoreFailed>
  /** No record names these any more. */
  clearAlarm(alarm: Alarm): void
  dropPages(names: ReadonlyArray<string>): void
}

const NO_MAIL: Head = { serial: 0, senderName: undefined, tail: [], pages: [], alarm: undefined }

/** The mail of a record, with the alarm that it names. `place` is where the record is, for messages. */
export const readMail = (
  side: SideRecords,
  bytes: Uint8Array | undefined,
  place: string,
): Effect.Effect<{ readonly mail: Mail; readonly alarm: Alarm | undefined }, StoreFailed> => {
  const readPage = (name: string): Effect.Effect<Page<Entry>, StoreFailed> =>
    Effect.flatMap(side.read(PAGES, name), (page) => {
      const what = `The page ${name} of the durable messages in ${place}`
      if (page) return Effect.succeed({ name, changes: decode<Page<Entry>>(what, page.value).changes })
      const message = `${what} is missing. Unless another instance has just taken the actor over, restore the store from a backup.`
      return Effect.fail(new StoreFailed({ message }))
    })
  return asStoreFailure(
    Effect.suspend(() => {
      const { serial, senderName, tail, pages, alarm } = bytes ? decode<Head>(`The mail in ${place}`, bytes) : NO_MAIL
      return Effect.map(Effect.forEach(pages, readPage, { concurrency: PAGES_AT_ONCE }), (read) => ({
        mail: new Mail(new PagedMap(weigh, read, tail), { serial, senderName }),
        alarm,
      }))
    }),
  )
}

export class MailRecord implements MailSource {
  readonly mail: Mail
  /** It is kept after the last message, so that an actor which is in use does not write to the index for each. */
  alarm: Alarm | undefined
  /** Whether the stored record names that alarm. */
  #namesAlarm: boolean
  /** Whether the next commit gives up the alarm. */
  #isAlarmSpent = false
  readonly #encoder = new TailEncoder<Entry>()
  readonly #identity: Identity
  readonly #surroundings: Surroundings

  constructor(identity: Identity, mail: Mail, alarm: Alarm | undefined, surroundings: Surroundings) {
    this.mail = mail
    this.alarm = alarm
    this.#namesAlarm = alarm !== undefined
    this.#identity = identity
    this.#surroundings = surroundings
  }

  /**
   * When the actor must next be woken. Nobody comes back to a job, so that is also woken to forget its result. A dead
   * letter has an alarm that never rings: only a program whose index has something listens for the tool's retry.
   */
  wakeAt(now: number): number | undefined {
    const lastExpiry = this.#identity.actor === JOBS ? this.mail.sweep(now) : undefined
    const at = this.mail.dueAt(now) ?? (lastExpiry === Infinity ? undefined : lastExpiry)
    return at ?? (this.mail.deadCount > 0 ? END_OF_TIME : undefined)
  }

  /** Gives up the alarm. True if that takes a commit, which also sets the next. No commit may be under way. */
  spendAlarm(now: number): boolean {
    this.#isAlarmSpent = this.#namesAlarm || this.wakeAt(now) !== undefined
    if (this.#isAlarmSpent) return true
    if (this.alarm) this.#surroundings.clearAlarm(this.alarm)
    this.alarm = undefined
    return false
  }

  snapshot(): ReturnType<MailSource["snapshot"]> {
    const { side, now, setAlarm, clearAlarm, dropPages } = this.#surroundings
    const time = now()
    const at = this.wakeAt(time)
    const { tail, pages, added, dropped } = this.mail.map.snapshot(uniqueName)
    const counters = { ...this.mail.counters }
    const before = this.alarm
    let alarm = !this.#isAlarmSpent && before && before.at <= Math.max(at ?? Infinity, time) ? before : undefined
    this.#isAlarmSpent = false

    // The name is new, so a conflict can only be with an earlier try of this same write.
    const writes: Array<Effect.Effect<unknown, StoreFailed>> = added.map(({ name, changes }) =>
      Effect.suspend(() => side.swap(PAGES, name, undefined, encode({ changes }))),
    )
    if (at !== undefined && !alarm) writes.push(Effect.map(setAlarm(this.#identity, at), (set) => (alarm = set)))
    const head = Effect.sync(() => {
      if (tail.length + pages.length === 0 && counters.senderName === undefined) return undefined
      const head: Omit<Head, "tail"> = { ...counters, pages, alarm: at === undefined ? undefined : alarm }
      return this.#encoder.encode(head, tail)
    })
    return {
      bytes: writes.length === 0 ? head : Effect.andThen(Effect.all(writes, { concurrency: PAGES_AT_ONCE }), head),
      stored: () => {
        this.alarm = alarm
        this.#namesAlarm = at !== undefined
        if (before && before !== alarm) clearAlarm(before)
        if (dropped.length > 0) dropPages(dropped)
      },
    }
  }
}
