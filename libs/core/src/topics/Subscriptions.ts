/** The subscriber's side of a topic. A subscription is a channel, into which publishers put. */
import * as Effect from "effect/Effect"
import type { ClusterError } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import type { ChannelHandle } from "../channels/caller/ChannelHandle.ts"
import { ChannelState } from "../channels/owner/ChannelState.ts"
import { failure } from "../channels/owner/endings.ts"
import { store } from "../codec/Payload.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve, waitFor } from "../kernel/requests.ts"
import { type Overflow, TOPIC_DROPPED, TOPIC_ENLIST, TOPIC_OFFER } from "../protocol/topics.ts"

/** How many items each subscription has missed. */
export class Subscriptions {
  readonly dropped = new WeakMap<ChannelState, number>()
}

/** Ends once every publisher knows of the channel. It stays on the topic's list until it closes or is released. */
export const subscribeChannel = (
  node: Node,
  topic: string,
  channel: ChannelHandle,
  overflow: Overflow,
): Effect.Effect<void, ClusterError> => {
  const id = channel.addressOn(node)[2] as number
  const state = node.handles.get(ChannelState, id)
  const listed = waitFor<void>((answer) => {
    const subscriber = { owner: node.id, id, capacity: state.capacity, overflow }
    const leave = ask(node, CONTROLLER, TOPIC_ENLIST, [topic, subscriber], {
      item: () => answer.reply(),
      reply: () => {},
      fail: (error) => {
        state.close(failure(error), undefined)
        answer.fail(error)
      },
    })
    if (state.ending) leave()
    else state.onEnd.push(leave)
  })
  // A channel that its subscriber never got would fill up, and hold publishers back.
  return Effect.onError(listed, () => channel.ownership!.release)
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
  const { dropped } = node.get(Subscriptions)
  if (missed > 0) dropped.set(state, (dropped.get(state) ?? 0) + missed)
  answer.reply()
})

const countDropped = serve(TOPIC_DROPPED, (node, id, answer) =>
  answer.reply(node.get(Subscriptions).dropped.get(node.handles.get(ChannelState, id)) ?? 0),
)

export const subscriptionHandlers: ReadonlyArray<MessageHandler> = [offer, countDropped]
