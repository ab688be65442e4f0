/** Publish and subscribe across the cluster. Each subscriber gets each publisher's items in order. */

import * as Effect from "effect/Effect"
import * as Pipeable from "effect/Pipeable"
import { dual } from "./base/dual.ts"
import { InvalidValue } from "./base/Errors.ts"
import type { Channel } from "./Channel.ts"
import { ChannelHandle, shapeOf } from "./channels/caller/ChannelHandle.ts"
import { serializeTyped } from "./channels/items.ts"
import type { AnyCodec, Codec } from "./codec/schemas.ts"
import { withHandle } from "./kernel/Handle.ts"
import type { Node } from "./kernel/Node.ts"
import { request, waitFor } from "./kernel/requests.ts"
import { type Op, type Owned, repeatable, withLatestNode, withNode } from "./kernel/service.ts"
import { warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { SUBSCRIBE_OPTIONS } from "./optionNames.ts"
import { type Overflow, TOPIC_DROPPED } from "./protocol/topics.ts"
import { Audiences } from "./topics/Audiences.ts"
import { subscribeChannel } from "./topics/Subscriptions.ts"

export type { Overflow }

/** A name for a stream of items. Topics of one name are the same, on every node. */
export interface Topic<A> {
  readonly name: string
  readonly _types?: (item: A) => A
}

export interface SubscribeOptions {
  /** Items that may wait to be taken. Default: 1,024. */
  readonly capacity?: number | undefined
  /** When it is full, publishers `"wait"` (default), or an item is dropped and counted. */
  readonly overflow?: Overflow | undefined
  /**
   * Called each time that the subscription has resumed in a program that reconnects, and so may have missed items. It
   * misses none from then on, so this is the time to read what they would have told. It may return an effect or a
   * promise. Default: a warning.
   */
  readonly onGap?: (() => unknown) | undefined
}

/** Rides out a burst, and lets a rapid publisher send hundreds of items for each round trip. */
const DEFAULT_CAPACITY = 1024

const OVERFLOWS: ReadonlyArray<Overflow> = ["wait", "drop-newest", "drop-oldest"]

/** A schema is code, so it stays behind when a topic is passed. */
const schemaOf = (topic: Topic<never> | { readonly name: string }): AnyCodec | undefined => {
  if (typeof topic?.name === "string") return (topic as { readonly item?: AnyCodec }).item
  throw new InvalidValue({ message: "Expected a topic. Make one with Topic.make, whose name is any text." })
}

/**
 * Names a topic, and starts nothing. The name is any text. With a schema, each item is checked as it is published.
 * A topic is plain data, so a copy that was passed to a task has no `pipe` method.
 *
 * @example
 * const prices = Topic.make<{ symbol: string; price: number }>("prices")
 */
export const make = <A>(name: string, item?: Codec<A>): Topic<A> & Pipeable.Pipeable =>
  Object.defineProperties({ name } as Topic<A> & Pipeable.Pipeable, {
    item: { value: item },
    pipe: { value: Pipeable.Prototype.pipe },
  })

/** Many an item has a `name` too, so only what `make` gave is known for a topic. */
const isMade = (first: unknown): boolean => Object.getOwnPropertyDescriptor(Object(first), "item")?.enumerable === false

/** Gives a copy to every subscriber, and waits for those that are full. With no subscriber, the item is gone. */
export const publish: {
  /** A lone topic is taken for the one to publish on. To make it the item, give both arguments. */
  (item: { readonly name: string } & Pipeable.Pipeable): void
  <A>(item: A): (topic: { readonly name: string; readonly _types?: (item: A) => unknown }) => Op<void>
  <A>(topic: Topic<A>, item: NoInfer<A>): Op<void>
} = dual(
  { arity: 2, isHandle: isMade },
  <A>(topic: Topic<A>, item: NoInfer<A>): Op<void> =>
    withLatestNode((node, fiber) => {
      const serialized = serializeTyped(schemaOf(topic), item, node.limits, topic.name)
      const from = (node: Node) =>
        waitFor<void>((answer) => node.get(Audiences).publish(topic.name, serialized, answer, fiber))
      // It can fail for want of a cluster only before the item has left.
      return node.reconnector ? repeatable(from) : from(node)
    }),
)

/** A channel of everything that is published after this effect has completed, until it is closed or its scope is. */
export const subscribe = <A>(topic: Topic<A>, options?: SubscribeOptions): Owned<Channel<A>> =>
  repeatable((node, fiber) => {
    warnOfUnknownOptions("Topic.subscribe", options, SUBSCRIBE_OPTIONS)
    const schema = schemaOf(topic)
    const { capacity = DEFAULT_CAPACITY, overflow = "wait", onGap } = options ?? {}
    if (!OVERFLOWS.includes(overflow))
      throw new InvalidValue({
        message: `\`overflow\` must be one of ${OVERFLOWS.join(", ")}, not ${String(overflow)}.`,
      })
    if (onGap !== undefined && typeof onGap !== "function")
      throw new InvalidValue({ message: "`onGap` must be a function, which may return an effect or a promise." })
    const made = ChannelHandle.make({ ...shapeOf({ capacity }), isTyped: true }, schema)
    return Effect.tap(made, (channel) =>
      subscribeChannel(node, { topic: topic.name, channel, overflow, onGap, context: fiber.context }),
    ) as Owned<Channel<A>>
  })

/** How many items a subscription has dropped so far. */
export const dropped = <A>(subscription: Channel<A>): Op<number> =>
  withNode((node) =>
    withHandle(ChannelHandle, "subscription", subscription, (channel) => {
      const [, owner, id] = channel.addressOn(node)
      return request(node, owner, TOPIC_DROPPED, id as number)
    }),
  )
