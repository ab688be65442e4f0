/** The subscriber's side of a topic. A subscription is a channel, into which publishers put. */
import * as Effect from "effect/Effect"
import type { ChannelHandle } from "../channels/ChannelHandle.ts"
import { ChannelState } from "../channels/ChannelState.ts"
import { failure } from "../channels/endings.ts"
import type { ClusterError } from "../Errors.ts"
import type { Node } from "../node/Node.ts"
import { ask, procedure, type Service, waitFor } from "../node/procedure.ts"
import { type Sealed, store } from "../wire/Parcel.ts"
import { CONTROLLER } from "../wire/Port.ts"
import { enlist, type Overflow } from "./Directory.ts"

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
    const leave = ask(node, CONTROLLER, enlist, [topic, subscriber], {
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

export interface Offer {
  readonly id: number
  readonly items: ReadonlyArray<Sealed>
  /** Items that the publisher has dropped since its last offer. */
  readonly skipped: number
  readonly keepsNewest: boolean
}

/** Items for a subscriber that would rather miss some than hold publishers back. */
export const offer = procedure<Offer>("topic.offer", (node, { id, items, skipped, keepsNewest }, answer) => {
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
  const { dropped } = node.part(Subscriptions)
  if (missed > 0) dropped.set(state, (dropped.get(state) ?? 0) + missed)
  answer.reply()
})

export const countDropped = procedure<number, number>("topic.dropped", (node, id, answer) =>
  answer.reply(node.part(Subscriptions).dropped.get(node.handles.get(ChannelState, id)) ?? 0),
)

export const subscriptionServices: ReadonlyArray<Service> = [offer, countDropped]
