/**
 * What senders, owners, workers and the controller say about actors. A worker only runs incarnations: `ACTOR_RUN` starts
 * one, `ACTOR_ASK` and `ACTOR_TELL` deliver to it, and `ACTOR_HALT` ends it. A message that a worker will never start is
 * answered with `Declined`. Its sender has kept it, finds the actor's next location, and sends it again.
 */

import { fnv } from "../base/fnv.ts"
import { message } from "./message.ts"
import { waiter } from "./node.ts"
import { grant } from "./resources.ts"
import {
  array,
  boolean,
  count,
  either,
  integer,
  literal,
  nodeId,
  number,
  oneOf,
  optional,
  payload,
  serialized,
  string,
  struct,
  type TypeOf,
  tuple,
} from "./shapes.ts"
import { fencingToken } from "./state.ts"
import { originFields, reference, referenceFields } from "./tasks.ts"

/** A definition as references carry it. `schemasAt` is the definition that holds the schemas, if there are any. */
export type ActorType = TypeOf<typeof actorType>
export const actorType = struct({ code: reference, schemasAt: optional(reference) })

/** A spawned actor, through all its incarnations. */
export type Spawned = TypeOf<typeof spawned>
const spawned = struct({
  /** The node whose scope owns it, and which restarts it. */
  owner: nodeId,
  id: integer,
  species: actorType,
  name: optional(string),
})

/** One incarnation of a spawned actor, or one stay of a shard of entities on a worker. */
export type Location = TypeOf<typeof location>
const location = struct({
  worker: nodeId,
  id: integer,
  mailbox: count,
  /** Whether there is another location after the worker is lost. */
  survives: boolean,
})

export const isSameLocation = (one: Location, other: Location | undefined): boolean =>
  one.worker === other?.worker && one.id === other.id

/** What a message says beside its input. `key` is which of a shard's entities it is for. */
export type Headers = TypeOf<typeof headers>
export const headers = struct({ ...originFields, key: optional(string) })

/** Asked in place of a handler's name, it passivates an entity. */
export const PASSIVATE = null

const delivery = { target: integer, input: serialized, detail: optional(headers) }

/** Since this version, an ask gets one item if its handler has ended and its reply must wait for what that sent. */
export const HANDLED_SINCE = 2

/** The one constant of these two is the handler's name, and the target is a location's id. */
export const ACTOR_ASK = message("actor.ask", {
  ...delivery,
  constants: tuple(either(string, literal(PASSIVATE))),
  reply: serialized,
})

/** Its items are `Admission`s, and it is answered once it has been handled. */
export const ACTOR_TELL = message("actor.tell", { ...delivery, constants: tuple(string), item: number })

/** A tell has arrived, and either waits at the door or is in the mailbox, which has that much room left. */
export type Admission = "waiting" | number

/** Version 1 has a number for both. Only these two functions know which. */
export const encodeAdmission = (admission: Admission): number => (admission === "waiting" ? -1 : admission)
export const decodeAdmission = (encoded: number): Admission => (encoded < 0 ? "waiting" : encoded)

export type RunOrder = TypeOf<typeof runOrder>
const runOrder = struct({
  actor: spawned,
  args: serialized,
  mailbox: optional(count),
  restarts: count,
  /** Present for an actor that has a name. */
  rank: optional(fencingToken),
  waiter: optional(waiter),
  /** Whether the owner knows the news "scoped". Without that, it is never told that an incarnation is plain. */
  hearsOfScope: optional(boolean),
  grant: optional(grant),
})

/**
 * The items of `ACTOR_RUN`, in this order. A plain incarnation has run no effect, so it has no finalizer or timer, and
 * has never had its own reference. It says "scoped" when that ends, before it answers the message that ended it.
 */
export type RunNews = TypeOf<typeof runNews>
const runNews = either(
  struct({ type: literal("placed"), id: integer, mailbox: count }),
  struct({ type: literal("started"), handlers: array(string), isPlain: optional(boolean) }),
  struct({ type: literal("scoped") }),
)

export type IncarnationEnd = TypeOf<typeof incarnationEnd>
const incarnationEnd = struct({
  reason: oneOf("stopped", "crashed", "moved"),
  error: optional(payload),
  /** Whether an asker got the error. */
  wasHeard: optional(boolean),
})

/** Lasts as long as the incarnation that it starts. Cancelling it, as the loss of the owner does, ends that. */
export const ACTOR_RUN = message("actor.run", { input: runOrder, item: runNews, reply: incarnationEnd })

/** When an incarnation ends: after the messages that it has now, after the one that it is handling, or at once. */
export type Halt = TypeOf<typeof halt>
const halt = oneOf("after-mailbox", "after-message", "now")

/** The last field says whether it is for a restart, which another actor's crash has caused. */
export const ACTOR_HALT = message("actor.halt", { input: tuple(integer, halt, optional(boolean)) })

/** To the owner. It answers with a location other than `stale`. */
export const ACTOR_LOCATE = message("actor.locate", {
  input: struct({ id: integer, stale: optional(location) }),
  reply: location,
})

/** To the owner. It answers when the actor has stopped. */
export const ACTOR_STOP = message("actor.stop", { input: struct({ id: integer, graceMillis: number }) })

/** To the owner. It answers when the actor has stopped for good. */
export const ACTOR_MONITOR = message("actor.monitor", {
  input: integer,
  reply: struct({ reason: oneOf("stopped", "crashed", "lost"), cause: optional(payload) }),
})

/** From a retiring worker to its peers: it has answered every message that it started, and will start no more. */
export const ACTOR_DEPARTED = message("actor.departed")

/** Follows a chain of asks backwards, to find a cycle. */
export type Probe = TypeOf<typeof probe>
const probe = struct({
  turn: integer,
  /** The serial of the envelope that sent it, in the mailbox of the first step's actor. */
  serial: integer,
  /** Each is waited for by the next. */
  path: array(struct({ turn: waiter, name: string })),
})

export const ACTOR_PROBE = message("actor.probe", { input: probe })

/** To the controller. It stays open while actors of that definition have timers on a worker, which may be lost. */
export const ACTOR_TIMERS = message("actor.timers", { since: 2, input: string })

/** These three go to the controller. */
export const ACTOR_CLAIM_NAME = message("actor.claim-name", { input: spawned, reply: fencingToken })

/** It does nothing if another actor has the name. */
export const ACTOR_FREE_NAME = message("actor.free-name", { input: spawned })

export const ACTOR_FIND_NAME = message("actor.find-name", {
  input: struct({ actor: string, name: string }),
  reply: spawned,
})

/** The entities of one definition spread over at most this many workers, and take at most this many look-ups. */
const SHARDS = 1024

/** The key's hash, folded so that its high bits count. */
export const shardOf = (key: string): number => {
  const hash = fnv(key)
  return (hash ^ (hash >>> 16)) & (SHARDS - 1)
}

/** To the controller. It answers with a location other than `stale`. */
export const ACTOR_LOCATE_SHARD = message("actor.locate-shard", {
  input: struct({ code: reference, shard: count, stale: optional(location) }),
  reply: location,
})

/** From the controller. A coordinator also says which `shard` it is, so that its successor can ask for it again. */
export const ACTOR_OPEN_SHARD = message("actor.open-shard", {
  input: struct({ ...referenceFields, rank: fencingToken, shard: optional(count) }),
  reply: struct({ id: integer, mailbox: count }),
})

/** Whether a shard's code is `"outdated"`, or else whether replicas with other code `"overlap"` with it. */
export type UpgradeVerdict = TypeOf<typeof upgradeVerdict>
const upgradeVerdict = oneOf("outdated", "overlap", "current")

/** From a shard's worker to the coordinator. An outdated shard is closed, and opens again with the newest code. */
export const ACTOR_UPGRADE = message("actor.upgrade", {
  since: 2,
  input: struct({ actor: string, shard: count }),
  reply: upgradeVerdict,
})

/** In a replicated cluster, a shard whose move has waited this long for a handler serves its other entities meanwhile. */
export const SLOW_MOVE_MILLIS = 700

/** From the controller. It answers when none of the shard's entities is left. */
export const ACTOR_CLOSE_SHARD = message("actor.close-shard", { input: integer })
