/**
 * What senders, keepers and workers say to each other. A worker only runs lives: `actor.run` starts one, `actor.ask`
 * and `actor.tell` deliver to it, and `actor.halt` ends it. A message that a worker will never start is answered with
 * the ending `Declined`, and its sender, which has kept it, finds the actor's next place and sends it again.
 */

import type { Reference } from "../code/Work.ts"
import type { Waiter } from "../execution/Activity.ts"
import type { Detail } from "../execution/Execution.ts"
import type { Rank } from "../state/Rank.ts"
import type { Parcel, Sealed } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"

/** The one constant of each is the handler's name. The target is a `Location`'s id. */
export const ASK = "actor.ask"
export const TELL = "actor.tell"

/** Asked in place of a handler's name, it puts an entity away. */
export const PUT_AWAY = null

/** A tell gets this item if it has arrived and must wait. Once it is in the mailbox, it gets the room that is left. */
export const NOT_YET_ADMITTED = -1

export interface Envelope extends Detail {
  /** Which of a shard's entities the message is for. */
  readonly key?: string
}

/** A definition as references carry it. */
export interface Species {
  readonly code: Reference
  /** The definition that holds the schemas, if there are any. */
  readonly schemasAt?: Reference | undefined
}

/** A spawned actor, for all its lives. */
export interface Spawned {
  /** The node whose scope owns it, and where its keeper is. */
  readonly owner: WorkerId
  readonly id: number
  readonly species: Species
  readonly name?: string | undefined
}

/** One life of a spawned actor, or one stay of a shard of entities. */
export interface Location {
  readonly worker: WorkerId
  readonly id: number
  readonly mailbox: number
  /** Whether there is another place after the worker is lost. */
  readonly survives: boolean
}

export interface RunOrder {
  readonly actor: Spawned
  readonly args: Sealed
  readonly mailbox: number | undefined
  readonly restarts: number
  readonly rank?: Rank | undefined
  readonly waiter?: Waiter | undefined
}

/** The items of `actor.run`, in this order. Its reply is a `LifeEnd`. */
export type RunNews =
  | { readonly type: "placed"; readonly id: number; readonly mailbox: number }
  | { readonly type: "started"; readonly handlers: ReadonlyArray<string> }

export interface LifeEnd {
  readonly reason: "stopped" | "crashed" | "moved"
  readonly error?: Parcel | undefined
  /** Whether an asker got the error. */
  readonly wasHeard?: boolean | undefined
}

/** When a life ends: after the messages that it has now, after the one that it is handling, or at once. */
export type Halt = "after-mailbox" | "after-message" | "now"

/** Why an actor has stopped for good. */
export interface Stopped {
  readonly reason: "stopped" | "crashed" | "lost"
  readonly cause?: unknown
}

export const isSameLocation = (one: Location, other: Location | undefined): boolean =>
  one.worker === other?.worker && one.id === other.id

/** The entities of one definition spread over at most this many workers, and take at most this many look-ups. */
const SHARDS = 1024

/** FNV-1a over the key's UTF-16 code units, folded so that its high bits count. */
export const shardOf = (key: string): number => {
  let hash = 0x811c9dc5
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193)
  return (hash ^ (hash >>> 16)) & (SHARDS - 1)
}
