/** Keeps count of the workers that were asked for and have not joined. */

import { LaunchFailed } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Launch } from "../../plugins/Transport.ts"
import type { Dismissal, EventOf } from "./events.ts"
import type { Losses, PendingLaunch, State } from "./state.ts"

/** Tells every node which workers may still come. `failure` says why, if some never will. */
export const publishCapacity = (state: State, failure?: string): void => {
  state.lastLoss = failure ?? state.lastLoss
  let coming = 0
  for (const { left, arrival } of state.launches.values()) if (arrival !== "open") coming += left
  for (const workers of state.replacing.values()) coming += workers.length
  const { isOpen, scalesTo, lastLoss } = state
  state.pendingCapacity = { coming, isOpen, scalesTo, lastLoss }
  state.emit({ type: "publish", change: { type: "outlook", outlook: state.pendingCapacity } })
}

/** Ends a node at once. The first reason that it was given stands. */
export const dismiss = (state: State, id: WorkerId, dismissal: Dismissal): void => {
  const node = state.admitted.get(id)
  if (!node) return
  node.dismissal ??= dismissal
  state.emit({ type: "stop", id })
}

export const start = (
  state: State,
  launch: Launch,
  waiter?: PendingLaunch["waiter"],
  losses: Array<Losses> = [],
): PendingLaunch => {
  const pending = { launch, left: launch.count, waiter, hasFailed: false, admitted: [], joined: [], losses }
  state.launches.set(launch, pending)
  publishCapacity(state)
  state.emit({ type: "launch", launch })
  return pending
}

export const requested = (state: State, { request, launch, startsCluster }: EventOf<"launch">): void => {
  if (!state.isClosing) return void start(state, launch, { request, startsCluster })
  const error = new LaunchFailed({ message: "No worker can be added, since the cluster has closed." })
  state.emit({ type: "fail", request, error })
}

/** Publishes what has changed, and ends the launch if nothing of it is left to come. */
const settle = (state: State, pending: PendingLaunch, failure?: string): void => {
  const isDone = pending.left === 0 && (pending.arrival !== undefined || failure !== undefined)
  if (isDone) state.launches.delete(pending.launch)
  publishCapacity(state, failure)
  const { waiter, arrival = "now" } = pending
  if (!waiter || !(isDone || (waiter.startsCluster && arrival !== "now"))) return
  pending.waiter = undefined
  state.emit({ type: "reply", request: waiter.request, value: pending.joined.toSorted((a, b) => a - b) })
}

export const launched = (state: State, { launch, arrival }: EventOf<"launched">): void => {
  state.isOpen ||= arrival === "open"
  const pending = state.launches.get(launch)
  if (!pending) return publishCapacity(state)
  pending.arrival = arrival
  settle(state, pending)
}

export const joined = (state: State, launch: Launch, worker: WorkerId): void => {
  const pending = state.launches.get(launch)
  if (!pending) return
  pending.joined.push(worker)
  pending.left--
  settle(state, pending)
}

/** Cancels what has not started, and ends what has. */
export const giveUp = (state: State, launch: Launch): void => {
  const pending = state.launches.get(launch)
  if (!pending) return
  state.launches.delete(launch)
  state.emit({ type: "abandon", launch })
  for (const id of pending.admitted)
    dismiss(state, id, { reason: "was stopped, since its launch was given up", replace: false })
  publishCapacity(state)
}

/** A launch that someone waits for fails as a whole. Any other goes on without those workers. */
export const failed = (state: State, launch: Launch, count: number, error: Error): void => {
  const pending = state.launches.get(launch)
  if (!pending) return
  pending.hasFailed = true
  if (pending.waiter) {
    giveUp(state, launch)
    return state.emit({ type: "fail", request: pending.waiter.request, error })
  }
  state.emit({ type: "warn", message: error.message })
  pending.left -= Math.min(count, pending.left)
  settle(state, pending, error.message)
}

/** Cancels what has not started. Workers that have joined stay, and so do those that are starting. */
export const withdraw = (state: State, pending: PendingLaunch): void => {
  state.emit({ type: "abandon", launch: pending.launch })
  pending.left = pending.admitted.filter((id) => state.admitted.has(id) && !state.admitted.get(id)!.member).length
  settle(state, pending)
}

export const networkClosed = (state: State, reason: string): void => {
  state.isOpen = false
  publishCapacity(state, reason)
}

/** The replacement counts as coming from now on. */
export const replace = (state: State, launch: Launch, losses: Losses): void => {
  if (state.replacing.size === 0) state.emit({ type: "defer", event: { type: "startReplacements" } })
  if (!state.replacing.get(launch)?.push(losses)) state.replacing.set(launch, [losses])
}

export const startReplacements = (state: State): void => {
  for (const [launch, losses] of state.replacing) {
    state.replacing.delete(launch)
    start(state, { ...launch, count: losses.length }, undefined, losses)
  }
}

export const close = (state: State): void => {
  const error = new LaunchFailed({ message: "The cluster closed before these workers had joined." })
  for (const { launch, waiter } of state.launches.values()) {
    state.emit({ type: "abandon", launch })
    if (waiter) state.emit({ type: "fail", request: waiter.request, error })
  }
  state.launches.clear()
  state.replacing.clear()
}
