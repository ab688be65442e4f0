/**
 * The lists of subscribers. Items never pass through here: a publisher borrows a topic's list on a short lease. A new
 * subscriber is confirmed once each borrower has given the old list up, or its lease has run out, so a node that is
 * computing holds nobody for long.
 */

import { LIST_LEASE_MILLIS } from "../../protocol/topics.ts"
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

export const borrow = (state: State, { request, topic, borrower }: EventOf<"borrowList">): void => {
  const { subscribers, leases } = topicOf(state, topic)
  leases.set(request, { borrower, awaitedBy: [] })
  const event = { type: "leaseEnded", topic, lease: request } as const
  state.emit({ type: "startTimer", timer: timerOf(request), millis: LIST_LEASE_MILLIS + DRIFT_MILLIS, event })
  state.emit({ type: "reply", request, value: [...subscribers.values()] })
}

export const subscribe = (state: State, { request, topic, subscriber }: EventOf<"subscribe">): void => {
  const { subscribers, leases } = topicOf(state, topic)
  subscribers.set(request, subscriber)
  if (leases.size === 0) state.emit({ type: "confirm", request })
  const unconfirmed = { request, leases: leases.size }
  for (const [lease, { borrower, awaitedBy }] of leases)
    if (awaitedBy.push(unconfirmed) === 1) state.emit({ type: "recallList", topic, lease, borrower })
}

export const unsubscribe = (state: State, { request, topic }: EventOf<"subscribe">): void => {
  state.topics.get(topic)?.subscribers.delete(request)
  forgetIfUnused(state, topic)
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
