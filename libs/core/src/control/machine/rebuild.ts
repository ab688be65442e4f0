/**
 * How a new coordinator comes by its state: from the deposits of the nodes that have survived. It takes time in
 * proportion to their number. Open requests follow by themselves, since each node sends its own again.
 */

import type { WorkerId } from "../../base/ids.ts"
import { LOST_IN_FAILOVER } from "../../protocol/membership.ts"
import { LIST_LEASE_MILLIS } from "../../protocol/topics.ts"
import { type Deposit, readDeposit, withdraw } from "./deposits.ts"
import type { EventOf, Survivor } from "./events.ts"
import * as launches from "./launches.ts"
import * as membership from "./membership.ts"
import * as names from "./names.ts"
import * as replicas from "./replicas.ts"
import * as shards from "./shards.ts"
import type { State } from "./state.ts"
import * as topics from "./topics.ts"

type Held<Kind extends Deposit["kind"]> = Extract<Deposit, { kind: Kind }> & { readonly holder: WorkerId }

/** All the deposits of one kind, in the order of their holders' ids. */
type Reports = <Kind extends Deposit["kind"]>(kind: Kind) => Array<Held<Kind>>

const reportsOf = (survivors: ReadonlyArray<Survivor>): Reports => {
  const all = survivors.flatMap(({ id: holder, deposits }) =>
    Object.values(deposits).map((value) => ({ ...readDeposit(value), holder })),
  )
  return <Kind extends Deposit["kind"]>(kind: Kind) => all.filter((it) => it.kind === kind) as Array<Held<Kind>>
}

const latestFirst = (a: { grant?: number }, b: { grant?: number }): number => b.grant! - a.grant!

const restoreNode = (
  state: State,
  { holder, launch, member, isClient, dismissal, graceMillis }: Held<"node">,
): void => {
  const node = Object.assign(state.admitted.get(holder)!, { member, isClient })
  node.launch = launch ?? node.launch
  if (member || isClient) membership.hasStarted(state, holder)
  if (member) state.emit({ type: "publish", change: { type: "joined", worker: member } })
  if (!dismissal) return
  if (graceMillis === undefined) launches.dismiss(state, holder, dismissal)
  else membership.beginLeaving(state, node, dismissal, graceMillis)
}

/** Makes up for the workers whose hosts have not returned, apart from those that an unfinished launch makes up for. */
const restoreLaunches = (state: State, reports: Reports): void => {
  const unfinished = new Set<string | undefined>()
  for (const { launch } of reports("launch")) {
    unfinished.add(launch.id)
    state.emit({ type: "abandon", launch })
    if (launches.isWanted(state, launch)) launches.resume(state, launch)
  }
  for (const { holder, id, launch } of reports("worker")) {
    if (state.admitted.has(id)) continue
    withdraw(state, holder, { kind: "worker", id, launch })
    if (unfinished.has(launch.id) || !launches.isWanted(state, launch)) continue
    state.emit({ type: "warn", message: `Worker ${id} ${LOST_IN_FAILOVER}. It is being replaced.` })
    launches.replace(state, launch, [state.now])
  }
}

export const rebuilt = (state: State, event: EventOf<"rebuilt">): void => {
  const survivors = event.survivors.toSorted((a, b) => a.id - b.id)
  const reports = reportsOf(survivors)
  for (const survivor of survivors) membership.enrol(state, survivor.id, survivor)
  for (const { holder: id, info, isLeaving } of reports("replica")) replicas.add(state, { id, info, isLeaving })
  for (const node of reports("node")) restoreNode(state, node)
  for (const node of state.admitted.values())
    if (node.launch?.replica !== undefined && !state.replicas.has(node.launch.replica))
      replicas.dismissOrphan(state, node)
  restoreLaunches(state, reports)

  for (const { actor } of reports("name").sort(latestFirst)) names.inherit(state, actor)
  for (const { holder, code, shard } of reports("shard").sort(latestFirst)) shards.inherit(state, holder, code, shard)
  for (const { topic, subscriber } of reports("subscriber")) topics.inherit(state, topic, subscriber)
  if (survivors.length > 0) state.inheritedListsEnd = state.now + LIST_LEASE_MILLIS
  launches.publishCapacity(state)
}
