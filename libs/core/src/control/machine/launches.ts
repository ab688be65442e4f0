/** Keeps count of the workers that were asked for and have not joined. */

import { LaunchFailed } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Launch } from "../../plugins/Transport.ts"
import type { Replication } from "../../protocol/membership.ts"
import { deposit, depositNode, withdraw as withdrawDeposit } from "./deposits.ts"
import type { Dismissal, EventOf } from "./events.ts"
import { scalableGroups } from "./groups.ts"
import type { Admitted, Losses, PendingLaunch, State } from "./state.ts"

const replicationOf = ({ settings: { term }, self, replicas }: State): { replication: Replication } | undefined =>
  term && {
    replication: {
      coordinator: {
        run: term.run,
        epoch: term.epoch,
        ...self,
        replica: [...replicas.values()].findLast(({ info }) => info.copy === term.holder)?.id,
      },
      replicas: Array.from(replicas.values(), ({ id, info: { host, pid, digest }, isLeaving }) => ({
        id,
        host,
        pid,
        isLeaving,
        digest,
      })),
    },
  }

/** Between one copy's end and the next one's start, work waits for that one's workers as if they had been asked for. */
const awaitsReplica = ({ settings, replicas }: State): boolean =>
  settings.term !== undefined && ![...replicas.values()].some(({ info, isLeaving }) => info.code && !isLeaving)

/** Whether the cluster, and the replica that a launch is for, still want workers. */
export const isWanted = (state: State, launch: Launch | undefined): boolean =>
  !state.isClosing && (launch?.replica === undefined || state.replicas.get(launch.replica)?.isLeaving === false)

/** Tells every node which workers may still come. `failure` says why, if some never will. */
export const publishCapacity = (state: State, failure?: string): void => {
  state.lastLoss = failure ?? state.lastLoss
  let coming = 0
  for (const { left, arrival } of state.launches.values()) if (arrival !== "open") coming += left
  for (const workers of state.replacing.values()) coming += workers.length
  if (awaitsReplica(state)) coming ||= 1
  const { isOpen, scalesTo, lastLoss } = state
  const groups = scalableGroups(state)
  state.pendingCapacity = {
    coming,
    isOpen,
    scalesTo,
    lastLoss,
    ...(groups.length > 0 && { groups }),
    ...replicationOf(state),
  }
  state.emit({ type: "publish", change: { type: "outlook", outlook: state.pendingCapacity } })
}

/** A node may end while there is no coordinator. The next must not replace one that was meant to go. */
export const noteDismissal = (state: State, node: Admitted): void => {
  const { id, launch, dismissal } = node
  if (launch && !dismissal!.replace) withdrawDeposit(state, launch.replica, { kind: "worker", id, launch })
  depositNode(state, node)
}

/** Ends a node at once. The first reason that it was given stands. */
export const dismiss = (state: State, id: WorkerId, dismissal: Dismissal): void => {
  const node = state.admitted.get(id)
  if (!node) return
  node.dismissal ??= dismissal
  noteDismissal(state, node)
  state.emit({ type: "stop", id })
}

const open = (state: State, launch: Launch, losses: Array<Losses>): PendingLaunch => {
  const pending = { launch, left: launch.count, waiter: undefined, hasFailed: false, admitted: [], joined: [], losses }
  state.launches.set(launch, pending)
  publishCapacity(state)
  state.emit({ type: "launch", launch })
  return pending
}

const end = (state: State, { launch, arrival }: PendingLaunch): void => {
  state.launches.delete(launch)
  // The next coordinator learns that workers may always come by launching it again.
  if (arrival !== "open" || launch.count > 0) withdrawDeposit(state, launch.replica, { kind: "launch", launch })
}

/** Starts that many more workers like those of an earlier launch. */
export const startMore = (state: State, model: Launch, count: number, losses: Array<Losses> = []): PendingLaunch => {
  if (model.replica === undefined) return open(state, { ...model, count }, losses)
  const launch = { ...model, count, id: `epoch ${state.settings.term!.epoch} launch ${state.nextSerial()}` }
  deposit(state, launch.replica, { kind: "launch", launch })
  return open(state, launch, losses)
}

/** Starts what is missing of a replica's launch, which an earlier coordinator may have begun or even finished. */
export const resume = (state: State, whole: Launch): PendingLaunch => {
  const present: Array<Admitted> = [...state.admitted.values()].filter(({ launch }) => launch?.id === whole.id)
  deposit(state, whole.replica, { kind: "launch", launch: whole })
  const pending = open(state, { ...whole, count: Math.max(0, whole.count - present.length) }, [])
  for (const node of present) {
    node.launch = pending.launch
    pending.admitted.push(node.id)
    if (node.member) pending.joined.push(node.id)
    else if (!node.dismissal) pending.left++
  }
  return pending
}

/** A launch that was asked for again after a change of coordinator is known by its id. */
export const pendingOf = (state: State, launch: Launch): PendingLaunch | undefined =>
  launch.id === undefined
    ? state.launches.get(launch)
    : [...state.launches.values()].find((it) => it.launch.id === launch.id)

export const requested = (state: State, { request, launch, startsCluster }: EventOf<"launch">): void => {
  if (!isWanted(state, launch)) {
    const why = state.isClosing ? "the cluster has closed" : "the replica that would start it has left"
    return state.emit({
      type: "fail",
      request,
      error: new LaunchFailed({ message: `No worker can be added, since ${why}.` }),
    })
  }
  const known = pendingOf(state, launch)
  const pending = known ?? (launch.replica === undefined ? open(state, launch, []) : resume(state, launch))
  pending.waiter = { request, startsCluster }
  if (known) settle(state, known)
}

/** Publishes what has changed, and ends the launch if nothing of it is left to come. */
const settle = (state: State, pending: PendingLaunch, failure?: string): void => {
  const isDone = pending.left === 0 && (pending.arrival !== undefined || failure !== undefined)
  if (isDone) end(state, pending)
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
  const pending = pendingOf(state, launch)
  if (!pending) return
  end(state, pending)
  state.emit({ type: "abandon", launch: pending.launch })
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
    if (isWanted(state, launch)) startMore(state, launch, losses.length, losses)
    else publishCapacity(state)
  }
}

/** Cancels the launches that are no longer wanted. `what` has ended or left. */
export const cancelUnwanted = (state: State, what: string): void => {
  const error = new LaunchFailed({ message: `${what} before these workers had joined.` })
  for (const pending of state.launches.values()) {
    if (isWanted(state, pending.launch)) continue
    end(state, pending)
    state.emit({ type: "abandon", launch: pending.launch })
    if (pending.waiter) state.emit({ type: "fail", request: pending.waiter.request, error })
  }
  for (const launch of state.replacing.keys()) if (!isWanted(state, launch)) state.replacing.delete(launch)
}
