/**
 * A future has an owner, which knows how it ended. A large value is held where it was made, and a reader gets it so:
 *
 * 1. `FUTURE_FETCH` has the owner name a holder. If none is left and the future has a recipe, it is computed again first.
 * 2. `FUTURE_ROUTE` may name a relay, a worker that has asked earlier. The reader leaves one that fails or falls silent.
 * 3. `FUTURE_COPY` gets the value from the relay, or else from the holder. The reader is then a holder too, and says so
 *    with `FUTURE_HOLDS`, as it does when it drops its copy.
 * 4. If the holder fails, `FUTURE_MISSED` strikes it off, and the reader begins again unless that was the last hope.
 *
 * Nodes of version 1 know only the first step and `FUTURE_HELD`.
 */

import type { Serialized } from "../codec/Payload.ts"
import { message } from "./message.ts"
import {
  array,
  boolean,
  either,
  integer,
  literal,
  nodeId,
  oneOf,
  optional,
  payload,
  type Shape,
  serialized,
  string,
  struct,
  type TypeOf,
  tuple,
} from "./shapes.ts"
import { callFields, callType } from "./tasks.ts"

const value = tuple(literal("value"), serialized)
const error = tuple(literal("error"), payload)
const interrupted = tuple(literal("interrupted"))

/** The node that holds a value, and its entry there. */
export type Holding = TypeOf<typeof holding>
const holding = tuple(literal("held"), nodeId, integer)

/** How a future ended. */
export type Outcome = TypeOf<typeof outcome>
const outcome = either(value, holding, error, interrupted)

/** An outcome, less any value that is not a primitive: that is `ready` to be fetched. */
export type Notice = TypeOf<typeof notice>
const notice = either(value, tuple(literal("ready")), error, interrupted)

export type SpawnDetail = TypeOf<typeof spawnDetail>
const spawnDetail = struct({
  ...callFields,
  future: integer,
  /** Whether a large result may stay on the worker, and so be lost with it. */
  mayHold: boolean,
  /** Whether the owner can have the result computed again, so that nothing need save it. */
  recompute: optional(boolean),
})

/** The result or, if it is held, its size. `kept` is the entry in which the worker keeps anything for the future. */
export type SpawnAnswer = readonly [
  result: Serialized,
  kept?: number | undefined,
  isHeld?: boolean | undefined,
  bytes?: number | undefined,
]

export const SPAWN = callType("spawn", {
  detail: spawnDetail,
  reply: tuple(serialized, optional(integer), optional(boolean), optional(integer)) as Shape<SpawnAnswer>,
})

export const FUTURE_WAIT = message("future.wait", { input: integer, reply: notice })

/** Answers once the future's task has begun, or has ended with the value at hand. True at once if it waits to be completed by hand. */
export const FUTURE_REACH = message("future.reach", {
  since: 2,
  input: tuple(integer, oneOf("begun", "ended")),
  reply: boolean,
})

/** For a future that has ended. The reader keeps the value until `FUTURE_FORGET`. */
export const FUTURE_FETCH = message("future.fetch", { input: integer, reply: optional(outcome) })

export const FUTURE_FORGET = message("future.forget", { input: integer })

/** Answers with whether it has ended. */
export const FUTURE_POLL = message("future.poll", { input: integer, reply: boolean })

export const FUTURE_COMPLETE = message("future.complete", { input: tuple(integer, serialized), reply: boolean })

export const FUTURE_INTERRUPT = message("future.interrupt", { input: integer })

/** To the worker that holds a result. */
export const FUTURE_HELD = message("future.held", { input: integer, reply: serialized })

/** To the owner. A worker that would take the value from a relay names its `process`. */
export const FUTURE_ROUTE = message("future.route", {
  since: 2,
  input: struct({ id: integer, process: optional(string) }),
  reply: struct({ relay: optional(nodeId), bytes: integer, isRecomputable: boolean }),
})

/** The reader `borrows` if it takes shared memory, and `waits` if the value may still be on its way to that node. */
export type CopyRequest = TypeOf<typeof copyRequest>
const copyRequest = struct({ owner: nodeId, id: integer, borrows: boolean, waits: boolean })

/** The value, and the places of the attachments that are lent. */
export type CopyAnswer = TypeOf<typeof copyAnswer>
const copyAnswer = tuple(payload, array(integer))

/** To a holder or a relay. Its item says that the answer follows, however long that may take. */
export const FUTURE_COPY = message("future.copy", {
  since: 2,
  input: copyRequest,
  item: literal("sending"),
  reply: copyAnswer,
})

/** To the owner: whether this node now has a copy. */
export const FUTURE_HOLDS = message("future.holds", { since: 2, input: tuple(integer, boolean) })

/** To the owner: that holder and entry did not give the value. It answers with whether to ask again. */
export const FUTURE_MISSED = message("future.missed", {
  since: 2,
  input: tuple(integer, nodeId, integer),
  reply: boolean,
})

export const FUTURE_LOCATION = message("future.location", { since: 2, input: integer, reply: array(nodeId) })

export const FUTURE_RELEASE = message("future.release", { since: 2, input: integer })

/** A retiring worker gives a result that it holds to the future's owner. */
export const FUTURE_ADOPT = message("future.adopt", { input: tuple(integer, serialized) })
