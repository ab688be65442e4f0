/**
 * How a message is declared. The other files of this folder declare all that nodes say to each other, and hold no
 * handler. A released name or shape never changes: a new need gets an optional field, or a message with a higher `since`.
 */

import type { Operation } from "../rpc/RpcSession.ts"
import type { Shape } from "./shapes.ts"

/** The version that every node speaks until its peer has said that it knows a later one. */
export const FIRST_VERSION = 1

export const PROTOCOL_VERSION = 2

/** Every node of a replicated cluster speaks at least this, so none need wait for a greeting to use it. */
export const REPLICAS_SINCE = 2

/** The parts of a request and of its answer. One with no shape carries nothing, and is not looked at. */
export interface Shapes<I, O, Item, Target, Detail, Constants> {
  readonly input?: Shape<I>
  /** Absent too where the request is never answered. */
  readonly reply?: Shape<O>
  /** What the receiver may send, any number of times, before it answers. */
  readonly item?: Shape<Item>
  /** Frequent messages have these three beside the input, which is then a user's value as it was serialized. */
  readonly target?: Shape<Target>
  readonly detail?: Shape<Detail>
  /** Sent once in a session, and a number from then on. */
  readonly constants?: Shape<Constants>
}

export interface MessageType<
  I = unknown,
  O = unknown,
  Item = unknown,
  Target = unknown,
  Detail = unknown,
  Constants = unknown,
> extends Operation {
  /** The version of the protocol that brought it. */
  readonly since: number
  readonly shapes: Shapes<I, O, Item, Target, Detail, Constants>
}

export const message = <I = void, O = void, Item = never, Target = void, Detail = void, Constants = void>(
  name: string,
  {
    since = FIRST_VERSION,
    ...shapes
  }: Shapes<I, O, Item, Target, Detail, Constants> & { readonly since?: number } = {},
): MessageType<I, O, Item, Target, Detail, Constants> => ({ name, constants: [], since, shapes })
