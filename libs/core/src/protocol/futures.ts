/** A future has an owner, which knows how it ended. A large result is held by the worker that made it. */

import type { Serialized } from "../codec/Payload.ts"
import { message } from "./message.ts"
import {
  boolean,
  either,
  integer,
  literal,
  nodeId,
  optional,
  payload,
  type Shape,
  serialized,
  struct,
  type TypeOf,
  tuple,
} from "./shapes.ts"
import { callFields, callType } from "./tasks.ts"

const value = tuple(literal("value"), serialized)
const error = tuple(literal("error"), payload)
const interrupted = tuple(literal("interrupted"))

/** How a future ended. One that is held names the worker, and the entry there. */
export type Outcome = TypeOf<typeof outcome>
const outcome = either(value, tuple(literal("held"), nodeId, integer), error, interrupted)

/** An outcome, less any value that is not a primitive: that is `ready` to be fetched. */
export type Notice = TypeOf<typeof notice>
const notice = either(value, tuple(literal("ready")), error, interrupted)

export type SpawnDetail = TypeOf<typeof spawnDetail>
const spawnDetail = struct({
  ...callFields,
  future: integer,
  /** Whether a large result may stay on the worker, and so be lost with it. */
  mayHold: boolean,
})

/** The result unless it is held, and the entry in which the worker keeps anything for the future. */
export type SpawnAnswer = readonly [result: Serialized, kept?: number | undefined, isHeld?: boolean | undefined]

export const SPAWN = callType("spawn", {
  detail: spawnDetail,
  reply: tuple(serialized, optional(integer), optional(boolean)) as Shape<SpawnAnswer>,
})

export const FUTURE_WAIT = message("future.wait", { input: integer, reply: notice })

/** For a future that has ended. The reader keeps the value until `FUTURE_FORGET`. */
export const FUTURE_FETCH = message("future.fetch", { input: integer, reply: optional(outcome) })

export const FUTURE_FORGET = message("future.forget", { input: integer })

/** Answers with whether it has ended. */
export const FUTURE_POLL = message("future.poll", { input: integer, reply: boolean })

export const FUTURE_COMPLETE = message("future.complete", { input: tuple(integer, serialized), reply: boolean })

export const FUTURE_INTERRUPT = message("future.interrupt", { input: integer })

/** To the worker that holds a result. */
export const FUTURE_HELD = message("future.held", { input: integer, reply: serialized })

/** A retiring worker gives a result that it holds to the future's owner. */
export const FUTURE_ADOPT = message("future.adopt", { input: tuple(integer, serialized) })
