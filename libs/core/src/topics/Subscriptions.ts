/** The subscriber's side of a topic. A subscription is a channel, into which publishers put. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Cancel } from "../base/Cancel.ts"
import type { ClusterError } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import type { ChannelHandle } from "../channels/caller/ChannelHandle.ts"
import type { LocalEnd } from "../channels/caller/ends.ts"
import { ChannelState } from "../channels/owner/ChannelState.ts"
import { failure } from "../channels/owner/endings.ts"
import { store } from "../codec/Payload.ts"
import type { Component, MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { report, toEffect } from "../kernel/outcome.ts"
import { ask, serve, waitFor } from "../kernel/requests.ts"
import { logWarning } from "../kernel/service.ts"
import { type Overflow, TOPIC_DROPPED, TOPIC_ENLIST, TOPIC_OFFER } from "../protocol/topics.ts"
import type { Pending } from "../rpc/RpcSession.ts"

/** How many items each subscription has missed. */
const dropped = new WeakMap<ChannelState, number>()

/** In a replicated cluster, the subscriptions that are made in one group stand in for each other. */
export const SubscriberGroup = Context.Reference<string | undefined>("tutti/SubscriberGroup", {
  defaultValue: () => undefined,
})

interface Subscription {
  readonly topic: string
  readonly channel: ChannelHandle
  readonly overflow: Overflow
  readonly onGap: (() => unknown) | undefined
  /** The services of the fiber that subscribed. */
  readonly context: Context.Context<never>
}

const stateOf = ({ channel }: Subscription): ChannelState => (channel.end as LocalEnd).state

const reportGap = (node: Node, { topic, onGap, context }: Subscription): void => {
  const missed = `The subscription to "${topic}" has resumed, and may have missed items. To catch up, give it \`onGap\`.`
  if (!onGap) return logWarning(missed, context)
  const failed = (cause: Cause.Cause<unknown>) =>
    Effect.sync(() =>
      node.warn(`The \`onGap\` of the subscription to "${topic}" failed: ${report(Cause.squash(cause))}`),
    )
  const told = Effect.suspend(() => toEffect(onGap())) as Effect.Effect<unknown, unknown>
  Effect.runForkWith(context)(Effect.catchCause(told, failed))
}

/** The open subscriptions of one node. Where its program reconnects, they pass to the next. */
class Subscriptions implements Component {
  readonly #node: Node
  /** Each with what takes it off its topic's list. */
  readonly #open = new Map<Subscription, Cancel>()

  constructor(node: Node) {
    this.#node = node
  }

  /** Answers once every publisher knows of the channel. */
  enlist(subscription: Subscription, answer: Pending<void>): void {
    const node = this.#node
    const { topic, channel, overflow } = subscription
    const state = stateOf(subscription)
    const group = node.succession && Context.get(subscription.context, SubscriberGroup)
    const id = channel.addressOn(node)[2] as number
    const subscriber = { owner: node.id, id, capacity: state.capacity, overflow, ...(group && { group }) }
    let isListed = false
    const leave = ask(node, CONTROLLER, TOPIC_ENLIST, [topic, subscriber], {
      item: () => {
        if (isListed) return
        isListed = true
        answer.reply()
      },
      reply: () => {},
      fail: (error) => {
        if (!node.isAway) state.close(failure(error), undefined)
        answer.fail(error)
      },
    })
    if (state.ending) leave()
    else this.#open.set(subscription, leave)
  }

  ended(subscription: Subscription): void {
    this.#open.get(subscription)?.()
    this.#open.delete(subscription)
  }

  nodeClosed(): void {
    const node = this.#node
    if (!node.isAway) return
    for (const subscription of Array.from(this.#open.keys())) {
      subscription.channel.unlist(node)
      for (const publisher of node.sessions.keys()) stateOf(subscription).peerLost(publisher)
    }
  }

  succeededBy(next: Node): void {
    for (const subscription of this.#open.keys())
      next.get(Subscriptions).enlist(subscription, { reply: () => reportGap(next, subscription), fail: () => {} })
    this.#open.clear()
  }

  gaveUp(error: Error): void {
    for (const subscription of Array.from(this.#open.keys())) stateOf(subscription).close(error, undefined)
  }
}

/** Ends once every publisher knows of the channel. It stays on the topic's list until it closes or is released. */
export const subscribeChannel = (node: Node, subscription: Subscription): Effect.Effect<void, ClusterError> => {
  const listed = waitFor<void>((answer) => {
    stateOf(subscription).onEnd.push(() => (node.reconnector?.node ?? node).get(Subscriptions).ended(subscription))
    node.get(Subscriptions).enlist(subscription, answer)
  })
  // A channel that its subscriber never got would fill up, and hold publishers back.
  return Effect.onError(listed, () => subscription.channel.ownership!.release)
}

const offer = serve(TOPIC_OFFER, (node, { id, items, skipped, keepsNewest }, answer) => {
  const state = node.handles.find(ChannelState, id)
  if (!state) return answer.reply()
  let missed = skipped
  for (const item of items) {
    if (state.ending || state.tryPut(store(item), undefined)) continue
    missed++
    if (!keepsNewest || state.size === 0) continue
    state.shift(undefined)
    state.offer(item, undefined)
  }
  if (missed > 0) dropped.set(state, (dropped.get(state) ?? 0) + missed)
  answer.reply()
})

const countDropped = serve(TOPIC_DROPPED, (node, id, answer) =>
  answer.reply(dropped.get(node.handles.get(ChannelState, id)) ?? 0),
)

export const subscriptionHandlers: ReadonlyArray<MessageHandler> = [offer, countDropped]
