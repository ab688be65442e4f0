/** What an actor keeps of durable messages. These are stored, so their fields keep their names. */

import type { Identity } from "../../actors/Self.ts"
import { fnv } from "../../base/fnv.ts"
import type { DurableMessage, Outcome, Status } from "../../protocol/durable.ts"

/** A message that has yet to be handled. */
export interface Waiting {
  readonly kind: "waiting"
  readonly message: DurableMessage
  /** Messages are handled in the order of `at`, and then of `serial`. */
  readonly at: number
  readonly serial: number
  /** Whether its time has come, whatever the clock says now. */
  readonly isDue: boolean
  /** How often its handler has failed, and when and with what it last did. */
  readonly attempts?: number | undefined
  readonly failedAt?: number | undefined
  readonly error?: Uint8Array | undefined
  /** How often in a row it could not be tried, as when its state could not be opened. */
  readonly stalls?: number | undefined
  /** How often it was begun after the loss of a worker, which it may have caused. */
  readonly losses?: number | undefined
}

/** A message that was handled or cancelled. It has a reply, an error, or neither. */
export interface Receipt extends Outcome {
  readonly kind: "receipt"
  /** Tells a repeat from another message with the same id. */
  readonly digest: number
  /** When it is forgotten. */
  readonly until: number
}

/** A message that was given up on. It stays until it is retried or dropped. */
export interface DeadLetter {
  readonly kind: "dead"
  readonly message: DurableMessage
  readonly attempts: number
  readonly failedAt: number
  readonly error: Uint8Array
}

/** A message that one of the actor's commits has sent, until its receiver has stored it. */
export interface Outgoing {
  readonly kind: "outgoing"
  readonly message: DurableMessage
  readonly to: Identity
  readonly sequence: number
}

/** The last sequence number that was stored from one sender. It never expires. */
export interface Mark {
  readonly kind: "mark"
  readonly sequence: number
}

/** What an id stands for. */
export type Known = Waiting | Receipt | DeadLetter

export type Entry = Known | Outgoing | Mark

/** About what the names and the numbers of an entry's fields take. */
const FIELD_BYTES = 48

export const weigh = (key: string, entry: Entry | null): number => {
  if (!entry) return key.length + 4
  const { message, reply, error } = entry as Partial<Pick<DeadLetter, "message"> & Pick<Receipt, "reply" | "error">>
  const messageBytes = message ? 3 * FIELD_BYTES + message.id.length + message.input.length : 0
  return key.length + FIELD_BYTES + messageBytes + (reply?.length ?? 0) + (error?.length ?? 0)
}

/** FNV-1a over what makes a message the same message. Its time is left out, as a repeat of a `delay` has another. */
export const digestOf = ({ handler, cron, input }: DurableMessage): number => {
  const text = `${handler}\0${cron ? `${cron.expression} ${cron.timeZone}` : ""}\0`
  let hash = fnv(text)
  for (let at = 0; at < input.length; at++) hash = Math.imul(hash ^ input[at]!, 0x01000193)
  return hash
}

export const isSameMessage = (one: DurableMessage, other: DurableMessage): boolean => digestOf(one) === digestOf(other)

export const isRepeatOf = (known: Known, message: DurableMessage): boolean =>
  known.kind === "receipt" ? known.digest === digestOf(message) : isSameMessage(known.message, message)

/** Only the actor's worker knows whether one that waits is running. */
export const statusOf = (known: Known): Exclude<Status, "running"> => {
  if (known.kind === "waiting") return "waiting"
  if (known.kind === "receipt" && known.isCancelled) return "cancelled"
  return known.error ? "failed" : "done"
}
