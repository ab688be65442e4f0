/** All that one actor knows of durable messages, and each way in which that changes. It does no I/O. */

import type { Identity } from "../../actors/Self.ts"
import type { DurableMessage, Outcome } from "../../protocol/durable.ts"
import { keyOf } from "../../state/record.ts"
import { nextTick } from "./cron.ts"
import { type DeadLetter, digestOf, type Entry, type Known, type Mark, type Outgoing, type Waiting } from "./entries.ts"
import type { PagedMap } from "./PagedMap.ts"
import { Schedule } from "./Schedule.ts"
import { uniqueName } from "./uniqueName.ts"

/** The first character of an entry's key says what follows it. */
const ID = "i"
const SENDER = "s"
const SEQUENCE = "o"

/** A receipt is kept this much longer than it counts, for a sender that repeats its message after losing a worker. */
export const REPEAT_GRACE_MILLIS = 3_600_000

/** The numbers that are stored beside the entries. */
export interface Counters {
  /** The last that a waiting or an outgoing message was given. */
  serial: number
  /** What receivers know this actor by, once it has sent anything. With it, `serial` is kept for ever. */
  senderName: string | undefined
}

export class Mail {
  readonly map: PagedMap<Entry>
  readonly counters: Counters
  readonly schedule = new Schedule()
  /** For each receiver, in the order of sending. */
  readonly outgoing = new Map<string, Set<Outgoing>>()
  outgoingCount = 0
  deadCount: number
  /** The latest `at` of a message that was due as it came. The next has no earlier one, even if the clock is set back. */
  #lastDueAt = 0
  #changesUntilSweep = 0

  constructor(map: PagedMap<Entry>, counters: Counters) {
    this.map = map
    this.counters = counters
    const entries = Array.from(map.entries(), ([, entry]) => entry)
    const waiting = entries.filter((entry) => entry.kind === "waiting").sort((a, b) => a.at - b.at)
    const outgoing = entries.filter((entry) => entry.kind === "outgoing").sort((a, b) => a.sequence - b.sequence)
    this.deadCount = entries.filter((entry) => entry.kind === "dead").length
    for (const entry of waiting) this.#schedule(entry)
    for (const entry of outgoing) this.#queue(entry)
  }

  known(id: string, now: number): Known | undefined {
    const known = this.map.get(ID + id) as Known | undefined
    return known?.kind === "receipt" && known.until <= now ? undefined : known
  }

  *allKnown(now: number): Iterable<[id: string, known: Known]> {
    for (const [key] of this.map.entries()) {
      const known = key.startsWith(ID) && this.known(key.slice(ID.length), now)
      if (known) yield [key.slice(ID.length), known]
    }
  }

  /** When the actor next has something to do: 0 for now. */
  dueAt(now: number): number | undefined {
    const next = this.outgoingCount > 0 ? 0 : this.schedule.next(now)
    return typeof next === "object" ? 0 : next
  }

  /** Adds a message, in place of whatever its id stood for. */
  add(message: DurableMessage, now: number): Waiting {
    const from = Math.max(message.at ?? now, now)
    const at = message.cron ? nextTick(message.cron, from) : from
    const isDue = at <= now
    const serial = ++this.counters.serial
    return this.put({ kind: "waiting", message, at: isDue ? Math.max(at, this.#lastDueAt) : at, serial, isDue })
  }

  put<K extends Waiting | DeadLetter>(entry: K): K {
    this.#set(entry.message.id, entry)
    return entry
  }

  remove(id: string): void {
    this.#set(id, undefined)
  }

  /** A waiting message has come to its end. One with a cron waits for its next tick, unless it is cancelled. */
  finish({ message, at }: Waiting, outcome: Outcome, now: number): void {
    if (message.cron && !outcome.isCancelled) return void this.add({ ...message, at }, now)
    const until = now + message.rememberMillis
    this.#set(message.id, until > now ? { kind: "receipt", digest: digestOf(message), until, ...outcome } : undefined)
    if (--this.#changesUntilSweep < 0) this.sweep(now - REPEAT_GRACE_MILLIS)
  }

  /** Keeps an id that stands for no message, but for something else that must not be done twice. */
  remember(id: string, until: number): void {
    this.#set(id, { kind: "receipt", digest: 0, until })
  }

  /** Gives up on a waiting message. Of a cron, only the one tick becomes a dead letter. */
  bury(waiting: Waiting, error: Uint8Array, now: number): DeadLetter {
    const { message, at, attempts = 0 } = waiting
    if (message.cron) this.finish(waiting, {}, now)
    const dead = message.cron
      ? { ...message, id: `${message.id}@${new Date(at).toISOString()}`, cron: undefined }
      : message
    return this.put({ kind: "dead", message: dead, attempts: attempts + 1, failedAt: now, error })
  }

  /** Forgets the ids that have expired, and returns when the last of the others will. */
  sweep(now: number): number | undefined {
    let last: number | undefined
    for (const [key, entry] of this.map.entries()) {
      if (entry.kind !== "receipt") continue
      if (entry.until <= now) this.map.expire(key)
      else last = Math.max(last ?? 0, entry.until)
    }
    this.#changesUntilSweep = this.map.size
    return last
  }

  markOf(sender: string): number {
    return (this.map.get(SENDER + sender) as Mark | undefined)?.sequence ?? 0
  }

  mark(sender: string, sequence: number): void {
    this.map.set(SENDER + sender, { kind: "mark", sequence })
  }

  send(to: Identity, message: DurableMessage): void {
    this.counters.senderName ??= uniqueName()
    const outgoing: Outgoing = { kind: "outgoing", message, to, sequence: ++this.counters.serial }
    this.map.set(SEQUENCE + outgoing.sequence, outgoing)
    this.#queue(outgoing)
  }

  delivered(outgoing: Outgoing): void {
    const receiver = keyOf(outgoing.to)
    const queue = this.outgoing.get(receiver)!
    queue.delete(outgoing)
    if (queue.size === 0) this.outgoing.delete(receiver)
    this.outgoingCount--
    this.map.delete(SEQUENCE + outgoing.sequence)
  }

  #set(id: string, entry: Known | undefined): void {
    const before = this.map.get(ID + id)
    if (before?.kind === "waiting") this.schedule.remove(before)
    this.deadCount += Number(entry?.kind === "dead") - Number(before?.kind === "dead")
    if (entry) this.map.set(ID + id, entry)
    else this.map.delete(ID + id)
    if (entry?.kind === "waiting") this.#schedule(entry)
  }

  #schedule(waiting: Waiting): void {
    if (waiting.isDue) this.#lastDueAt = Math.max(this.#lastDueAt, waiting.at)
    this.schedule.add(waiting)
  }

  #queue(outgoing: Outgoing): void {
    const receiver = keyOf(outgoing.to)
    this.outgoing.set(receiver, (this.outgoing.get(receiver) ?? new Set<Outgoing>()).add(outgoing))
    this.outgoingCount++
  }
}
