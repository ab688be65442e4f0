/**
 * Sums the cluster up for the scaling policy, and acts on what that decides. It looks after the workers of the
 * cluster's own launches, each group by itself. Those of `Cluster.add` are neither counted nor released.
 */

import type { WorkerId } from "../../base/ids.ts"
import type { LoadReport } from "../../protocol/membership.ts"
import type { EventOf } from "./events.ts"
import { backlogsOf, isOf, scalableGroups } from "./groups.ts"
import * as launches from "./launches.ts"
import * as membership from "./membership.ts"
import { type Decision, type Load, ScalingPolicy } from "./ScalingPolicy.ts"
import * as shards from "./shards.ts"
import type { Scaling, State } from "./state.ts"

/** Soon enough that nobody notices the wait for a first worker. */
const STEP_MILLIS = 100

/** Each step asks at most this many nodes, in turn, so that a large cluster costs the controller no more than a small one. */
const POLLS_PER_STEP = 100

export const start = (state: State, { launch, range }: EventOf<"startScaling">): void => {
  if (state.scalings.size === 0) state.emit({ type: "measure", millis: STEP_MILLIS })
  state.scalings.add({ launch, range, policy: new ScalingPolicy(range), launches: new Set() })
  if (isMain({ launch })) state.scalesTo = (state.scalesTo ?? 0) + range.max
}

const isMain = ({ launch }: Pick<Scaling, "launch">): boolean => launch.group === undefined

const followLaunches = (state: State, scaling: Scaling): void => {
  const { launches: followed, policy } = scaling
  for (const pending of followed) {
    if (state.launches.has(pending.launch)) continue
    followed.delete(pending)
    if (pending.hasFailed) policy.failed(state.now)
    else policy.succeeded()
  }
  for (const pending of state.launches.values()) if (isOf(scaling, pending.launch)) followed.add(pending)
}

/** `wanted` is the work that waits for what this group in particular has. */
const loadOf = (
  state: State,
  scaling: Scaling,
  reports: ReadonlyArray<LoadReport>,
  busy: ReadonlySet<WorkerId>,
  wanted = 0,
): Load => {
  const { polls } = state
  const { range } = scaling
  const pooled = new Set(reports.flatMap((it) => it.pooled))
  const hosts = new Map<string, Array<WorkerId>>()
  for (const { id, member, launch, dismissal } of state.admitted.values()) {
    if (!member || !isOf(scaling, launch) || dismissal) continue
    // Threads of the controller's own process come and go one by one.
    const isHosted = member.pid !== state.self.pid || member.host !== state.self.host
    const key = isHosted && range.threads > 1 ? `${member.pid} ${member.host}` : String(id)
    if (!hosts.get(key)?.push(id)) hosts.set(key, [id])
  }
  const isIdle = (id: WorkerId) => polls.get(id)?.isIdle === true && !pooled.has(id) && !busy.has(id)
  // However many shards wait, one worker will do for them.
  const forShards = membership.workersOf(state).every((it) => it.isReserved) && shards.anyAwaitsWorker(state) ? 1 : 0
  const ordinary = isMain(scaling) ? reports.reduce((sum, { backlog }) => sum + backlog, forShards) : 0
  return {
    // Each replica answers for its share.
    backlog: wanted + (ordinary && Math.ceil(ordinary / [...state.scalings].filter(isMain).length)),
    coming: [...scaling.launches].reduce((sum, { left }) => sum + left, 0),
    hosts: Array.from(hosts.values(), (workers) => ({ workers, isIdle: workers.every(isIdle) })),
  }
}

const act = (state: State, scaling: Scaling, decision: Decision): void => {
  switch (decision._tag) {
    case "Add":
      scaling.launches.add(launches.startMore(state, scaling.launch, decision.count))
      break
    case "Release": {
      const reason = "was released, as it was idle"
      for (const id of decision.workers)
        membership.retire(state, { type: "retire", id, reason, graceMillis: Infinity, replace: false })
      break
    }
    case "Withdraw":
      for (const pending of scaling.launches) if (pending.arrival === "queued") launches.withdraw(state, pending)
  }
}

const pollSome = (state: State): void => {
  const { polls } = state
  for (const { id, member, isClient } of state.admitted.values())
    if ((member || isClient) && !polls.has(id)) polls.set(id, { isAsked: false, isIdle: false })
  for (const [id, poll] of [...polls].slice(0, POLLS_PER_STEP)) {
    polls.delete(id)
    if (!state.admitted.has(id)) continue
    polls.set(id, poll)
    // A worker that has not answered its last poll is never released.
    if (poll.isAsked) poll.isIdle = false
    else state.emit({ type: "poll", id })
    poll.isAsked = true
  }
}

/** Forgets the groups of replicas that are leaving or gone. */
export const dropUnwanted = (state: State): void => {
  for (const scaling of state.scalings) if (!launches.isWanted(state, scaling.launch)) state.scalings.delete(scaling)
}

export const measured = (state: State, event: EventOf<"measured">): void => {
  const { scalings, now } = state
  if (state.isClosing) return
  dropUnwanted(state)
  // Where others start the workers, there is nothing to decide.
  if (state.isOpen) return
  // While it pauses after a failure, work with no worker fails with that reason and does not wait in silence.
  let scalesTo: number | undefined
  for (const scaling of scalings) {
    followLaunches(state, scaling)
    if (isMain(scaling) && scaling.policy.mayGrow(now)) scalesTo = (scalesTo ?? 0) + scaling.range.max
  }
  const haveGroupsChanged = JSON.stringify(scalableGroups(state)) !== JSON.stringify(state.pendingCapacity.groups ?? [])
  if (state.scalesTo !== scalesTo || haveGroupsChanged) {
    state.scalesTo = scalesTo
    launches.publishCapacity(state)
  }
  if (scalings.size === 0) return
  const reports = [event.report, ...[...state.polls.values()].flatMap(({ last }) => last ?? [])]
  const wanted = backlogsOf(
    state,
    reports.flatMap(({ wants }) => wants ?? []),
  )
  for (const scaling of scalings) {
    const decision = scaling.policy.step(now, loadOf(state, scaling, reports, event.busy, wanted.get(scaling)))
    if (decision) act(state, scaling, decision)
  }
  pollSome(state)
  state.emit({ type: "measure", millis: STEP_MILLIS })
}

export const polled = ({ polls }: State, { id, report }: EventOf<"polled">): void => {
  const poll = polls.get(id)
  if (!poll) return
  poll.isIdle = !report.isNeeded && report.started === poll.last?.started
  poll.last = report
  poll.isAsked = false
}
