/**
 * Requests to the owner of a channel.
 *
 * Reservation. A far take must consume nothing if it is interrupted, so it has two steps. The owner reserves items and
 * offers them. The taker then confirms with a credit, and they are taken, or cancels, and they go back to their place.
 * If the taker is lost in between they count as taken, since it may have used them and none may be taken twice.
 *
 * Leases. The answer to a rapid put may grant room, which the putter fills with `CHANNEL_PUSH` and no round trip. The
 * owner recalls the lease when a putter must wait or the channel closes, and the putter returns what is unused.
 *
 * Invariants:
 * - Buffered, reserved and leased together never pass the capacity, and at most half of it is leased.
 * - An item that was pushed counts even after a close, since its put has returned.
 * - A channel is drained, and its close answered, only when no lease is out. Takers also wait for reservations.
 */

import type { Serialized } from "../codec/Payload.ts"
import { type MessageType, message } from "./message.ts"
import {
  array,
  boolean,
  count,
  integer,
  nodeId,
  number,
  oneOf,
  optional,
  type Shape,
  serialized,
  string,
  struct,
  type TypeOf,
  tuple,
  unknown,
} from "./shapes.ts"
import { makerType } from "./tasks.ts"

/** Who does an operation, on a channel that keeps a history. */
export type Trace = TypeOf<typeof trace>
const traceFields = { worker: nodeId, stack: string }
const trace = struct(traceFields)

export type Happening = TypeOf<typeof happening>
const happening = struct({ ...traceFields, operation: oneOf("put", "take", "close"), item: serialized })

export type ChannelSettings = TypeOf<typeof channelSettings>
const channelSettings = struct({ capacity: number, isRecorded: boolean })

export const CHANNEL_MAKE = makerType("channel.make", channelSettings)

/** The id, the item and how much room the putter would like to lease. It answers, once the item is in, with the room. */
export const CHANNEL_PUT = message("channel.put", {
  input: tuple(integer, serialized, count, optional(trace)),
  reply: count,
})

/** An item on a lease. */
export const CHANNEL_PUSH = message("channel.push", { target: integer, input: serialized })

/** From the owner. */
export const CHANNEL_RECALL = message("channel.recall", { input: integer })

/** The id, and the room that is unused. */
export const CHANNEL_RETURN = message("channel.return", { input: tuple(integer, count) })

export type TakeInput = TypeOf<typeof takeInput>
const takeInput = struct({
  most: number,
  /** What to do if no item is ready: wait, say so with an empty offer and wait, or end with no items. */
  ifEmpty: oneOf("wait", "tell", "end"),
  trace: optional(trace),
})

/** Its item is the offer. The taker's credit or cancellation ends the request. */
export const CHANNEL_TAKE = message("channel.take", { target: integer, input: takeInput, item: array(serialized) })

/** A request whose input is a channel's id and something more. */
export type ChannelRequest<I, O> = MessageType<readonly [id: number, input: I], O>

const about = <I, O = void>(name: string, input: Shape<I>, reply?: Shape<O>): ChannelRequest<I, O> =>
  message(name, { input: tuple(integer, input), ...(reply && { reply }) })

const nothing = unknown as Shape<void>

export const CHANNEL_TRY_PUT = about("channel.try-put", tuple(serialized, optional(trace)), boolean)

/** Answers when an item is ready, with that item if the input is true. */
export const CHANNEL_WATCH = about("channel.watch", boolean, serialized)

export type ChannelStatus = TypeOf<typeof channelStatus>
const channelStatus = struct({ size: count, isReady: boolean, isOpen: boolean })

export const CHANNEL_STATUS = about("channel.status", nothing, channelStatus)

/** With the error that takers and putters get from then on. On the owner itself, that need not be serialized. */
export const CHANNEL_CLOSE = about("channel.close", tuple(serialized as Shape<Serialized | Error>, optional(trace)))

/** Stays open while a fiber on the caller's node is bound, so that the loss of that node fails the channel. */
export const CHANNEL_BIND_FIBER = about("channel.bind-fiber", nothing)

/** The owner waits for the future itself, so the tie outlasts whoever made it. */
export const CHANNEL_BIND_FUTURE = about("channel.bind-future", serialized)

export const CHANNEL_HISTORY = about("channel.history", nothing, array(happening))

/** To the node that has a channel's schema, from a putter that lacks it. */
export const CHANNEL_CHECK = about("channel.check", serialized)
