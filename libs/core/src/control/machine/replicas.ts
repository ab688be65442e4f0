/** The copies of the program in a replicated cluster. Each brings its workers, which end with it. */

import type { WorkerId } from "../../base/ids.ts"
import { deposit } from "./deposits.ts"
import type { EventOf } from "./events.ts"
import * as launches from "./launches.ts"
import * as membership from "./membership.ts"
import * as scaling from "./scaling.ts"
import * as shards from "./shards.ts"
import type { Admitted, Replica, State } from "./state.ts"
import { byPreference, shortDigestOf } from "./versions.ts"

const record = (state: State, { id, info, isLeaving }: Replica): void =>
  deposit(state, id, { kind: "replica", info, isLeaving })

const workersOf = (state: State, replica: WorkerId): Array<Admitted> =>
  [...state.admitted.values()].filter(({ launch }) => launch?.replica === replica)

/** The replica on whose behalf a node acts: itself, the one that launched it, or else the newest. */
export const replicaFor = (state: State, id: WorkerId): Replica | undefined =>
  state.replicas.get(state.admitted.get(id)?.launch?.replica ?? id) ?? byPreference(state)[0]

export const add = (state: State, { id, info, isLeaving }: Omit<Replica, "drains">): Replica => {
  const replica = { id, info, isLeaving, drains: new Set<number>() }
  state.replicas.set(id, replica)
  if (!isLeaving) for (const scaled of info.scalings ?? []) scaling.start(state, { type: "startScaling", ...scaled })
  return replica
}

export const joined = (state: State, { id, info }: EventOf<"replicaJoined">): void => {
  if (!state.admitted.has(id) || state.replicas.has(id)) return
  membership.attached(state, id)
  record(state, add(state, { id, info, isLeaving: false }))
  launches.publishCapacity(state)
}

export const ready = (state: State, { id, code }: EventOf<"replicaReady">): void => {
  const replica = state.replicas.get(id)
  if (!replica) return
  replica.info = { ...replica.info, code, digest: shortDigestOf(code) }
  record(state, replica)
  launches.publishCapacity(state)
}

export const moduleLoaded = (state: State, id: WorkerId, module: string): void => {
  const replica = state.replicas.get(id)
  if (!replica || replica.info.settings.modules.includes(module)) return
  const { settings } = replica.info
  replica.info = { ...replica.info, settings: { ...settings, modules: [...settings.modules, module] } }
  record(state, replica)
}

export const drain = (state: State, { request, id, graceMillis }: EventOf<"drain">): void => {
  const replica = state.replicas.get(id)
  if (!replica) return state.emit({ type: "reply", request })
  replica.isLeaving = true
  replica.drains.add(request)
  record(state, replica)
  launches.cancelUnwanted(state, `Replica ${id} left`)
  const reason = `was stopped, as replica ${id} left`
  for (const worker of workersOf(state, id))
    membership.retire(state, { type: "retire", id: worker.id, reason, graceMillis, replace: false })
  launches.publishCapacity(state)
}

/** Answers the replicas that have nothing left to hand over. */
export const finishDrains = (state: State): void => {
  for (const { id, drains } of state.replicas.values()) {
    if (drains.size === 0 || workersOf(state, id).length > 0 || shards.holdsAny(state, id)) continue
    for (const request of drains) state.emit({ type: "reply", request })
    drains.clear()
  }
}

/** Ends a worker whose replica is gone. It is no fault of the worker's, and nobody is left to start another. */
export const dismissOrphan = (state: State, worker: Admitted): void => {
  // Its host has probably died too, and that may take long to be seen. Meanwhile it must be given nothing.
  if (worker.member && !worker.isLeaving) {
    worker.isLeaving = true
    state.emit({ type: "publish", change: { type: "leaving", worker: worker.member } })
  }
  const reason = `was stopped, as replica ${worker.launch!.replica} is gone`
  launches.dismiss(state, worker.id, { reason, replace: false })
}

/** Follows the loss of its node. */
export const lost = (state: State, id: WorkerId): void => {
  const replica = state.replicas.get(id)
  if (!replica) return
  state.replicas.delete(id)
  if (!replica.isLeaving) state.emit({ type: "warn", message: state.gone.get(id)!.message })
  launches.cancelUnwanted(state, `Replica ${id} was lost`)
  // The next step of scaling would do this, but an open cluster takes no steps.
  if (state.isOpen) scaling.dropUnwanted(state)
  for (const worker of workersOf(state, id)) dismissOrphan(state, worker)
  launches.publishCapacity(state)
}
