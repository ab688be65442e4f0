/**
 * The lists of subscribers. Items never pass through here: a publisher borrows a topic's list on a short lease. A new
 * subscriber is confirmed once each borrower has given the old list up, or its lease has run out, so a node that is
 * computing holds nobody for long.
 */

import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { LIST_LEASE_MILLIS, type Subscriber } from "../../protocol/topics.ts"
import { deposit, withdraw } from "./deposits.ts"
import type { EventOf, RequestId } from "./events.ts"
import type { State, Topic } from "./state.ts"

/** Clocks of different machines run at slightly different rates. */
const DRIFT_MILLIS = 50

const timerOf = (lease: RequestId): string => `lease ${lease}`

const topicOf = ({ topics }: State, name: string): Topic => {
  if (!topics.has(name)) topics.set(name, { subscribers: new Map(), leases: new Map() })
  return topics.get(name)!
}

const forgetIfUnused = ({ topics }: State, name: string): void => {
  const topic = topics.get(name)
  if (topic?.subscribers.size === 0 && topic.leases.size === 0) topics.delete(name)
}

const lend = (state: State, topic: string, lease: RequestId, borrower: WorkerId, millis: number): void => {
  topicOf(state, topic).leases.set(lease, { borrower, awaitedBy: [] })
  const event = { type: "leaseEnded", topic, lease } as const
  state.emit({ type: "startTimer", timer: timerOf(lease), millis: millis + DRIFT_MILLIS, event })
}

export const borrow = (state: State, { request, topic, borrower }: EventOf<"borrowList">): void => {
  lend(state, topic, request, borrower, LIST_LEASE_MILLIS)
  state.emit({ type: "reply", request, value: [...topicOf(state, topic).subscribers.values()] })
}

export const subscribe = (state: State, { request, topic, subscriber }: EventOf<"subscribe">): void => {
  const { subscribers, leases } = topicOf(state, topic)
  subscribers.set(request, subscriber)
  deposit(state, subscriber.owner, { kind: "subscriber", topic, subscriber })
  // Nobody knows who has a predecessor's lists. One lease stands for them all, and can only run out.
  const inherited = state.inheritedListsEnd - state.now
  if (inherited > 0) lend(state, topic, -state.nextSerial(), CONTROLLER, inherited)
  if (leases.size === 0) state.emit({ type: "confirm", request })
  const unconfirmed = { request, leases: leases.size }
  for (const [lease, { borrower, awaitedBy }] of leases)
    if (awaitedBy.push(unconfirmed) === 1 && lease > 0) state.emit({ type: "recallList", topic, lease, borrower })
}

export const unsubscribe = (state: State, { request, topic, subscriber }: EventOf<"subscribe">): void => {
  state.topics.get(topic)?.subscribers.delete(request)
  withdraw(state, subscriber.owner, { kind: "subscriber", topic, subscriber })
  forgetIfUnused(state, topic)
}

/** Lists a predecessor's subscriber, whose owner may be computing and so ask again only much later. */
export const inherit = (state: State, topic: string, subscriber: Subscriber): void => {
  const number = -state.nextSerial()
  topicOf(state, topic).subscribers.set(number, subscriber)
  const { owner } = subscriber
  if (!state.inheritedSubscribers.get(owner)?.push([topic, number]))
    state.inheritedSubscribers.set(owner, [[topic, number]])
}

/** A node has asked again for the subscriptions that it still has, or is gone. */
export const disinherit = (state: State, owner: WorkerId): void => {
  for (const [topic, number] of state.inheritedSubscribers.get(owner) ?? []) {
    const { subscribers } = topicOf(state, topic)
    const subscriber = subscribers.get(number)!
    subscribers.delete(number)
    if (![...subscribers.values()].some((it) => it.owner === owner && it.id === subscriber.id))
      withdraw(state, owner, { kind: "subscriber", topic, subscriber })
    forgetIfUnused(state, topic)
  }
  state.inheritedSubscribers.delete(owner)
}

export const leaseEnded = (state: State, { topic, lease }: EventOf<"leaseEnded">): void => {
  const leases = state.topics.get(topic)?.leases
  const awaitedBy = leases?.get(lease)?.awaitedBy
  if (!awaitedBy) return
  leases.delete(lease)
  state.emit({ type: "stopTimer", timer: timerOf(lease) })
  forgetIfUnused(state, topic)
  for (const waiting of awaitedBy) if (--waiting.leases === 0) state.emit({ type: "confirm", request: waiting.request })
}
