/**
 * Which worker has each shard of entities. A sender asks once for each shard, and again if the answer proves stale.
 *
 * - Vacant: it has no `worker`. It begins to open when someone seeks it and a worker can take it.
 * - Opening: it has a `worker` and no `location`. The worker's answer makes it open, or closing if it was marked
 *   `isClosing` meanwhile. If the worker refuses or is lost, it is vacant again.
 * - Open: it has a `location`. It begins to close when its worker retires or has more than its share, and in a
 *   replicated cluster when it needs newer code (versions.ts).
 * - Closing: it has a `location` and `isClosing`. It is vacant once the worker has stopped all its entities. In a
 *   replicated cluster, one that takes long over that is lingering.
 *
 * The loss of its worker makes an open or closing shard vacant at once. These always hold:
 * - A shard opens only from vacant, so no two members have it at once.
 * - Each opening has a new fencing token, which shuts out a worker that was given up on and still runs.
 * - Only the location of an open or lingering shard is told, and not to a seeker that arrives having found it stale.
 * - A vacant shard has seekers only while it waits for a worker. One that nobody seeks stays vacant.
 *
 * A new coordinator takes each shard that a predecessor had given out to be opening on the same worker, which answers
 * with the location that it has.
 */
import { ActorStopped, UnknownTask, WorkerLost } from "../../base/Errors.ts"
import { Declined } from "../../base/endings.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { chooseFrom, eligible, requirementsOf } from "../../cluster/placement.ts"
import { isSameLocation, SLOW_MOVE_MILLIS, type UpgradeVerdict } from "../../protocol/actors.ts"
import { JOBS } from "../../protocol/durable.ts"
import type { Reference } from "../../protocol/tasks.ts"
import { deposit, withdraw } from "./deposits.ts"
import type { EventOf, ShardKey } from "./events.ts"
import { capacityOf } from "./membership.ts"
import type { Shard, ShardTable, State } from "./state.ts"
import * as versions from "./versions.ts"

/** A shard whose workers keep dying as they open it may be what kills them. */
const MAX_LOSSES_WHILE_OPENING = 3

const clusterClosing = (): ActorStopped =>
  new ActorStopped({
    message:
      "The entity takes no more messages, since the cluster is closing. Finish the work inside the cluster's scope.",
  })

const tableOf = ({ shardTables }: State, actor: string): ShardTable => {
  if (!shardTables.has(actor)) shardTables.set(actor, { shards: new Map(), held: new Map() })
  return shardTables.get(actor)!
}

const shardAt = (state: State, { actor, shard }: ShardKey): Shard => tableOf(state, actor).shards.get(shard)!

const allShards = (state: State): Array<Shard> =>
  [...state.shardTables.values()].flatMap(({ shards }) => [...shards.values()])

const awaitsWorker = ({ worker, seekers }: Shard): boolean => worker === undefined && seekers.size > 0

export const anyAwaitsWorker = (state: State): boolean => allShards(state).some(awaitsWorker)

const failSeekers = (state: State, shard: Shard, error: Error): void => {
  for (const request of shard.seekers) state.emit({ type: "fail", request, error })
  shard.seekers.clear()
  shard.losses = 0
  shard.needsOwnWorker = false
}

/** The nodes that run a program, and so know its tasks. While there is none, jobs wait for the next replica. */
const programs = ({ settings, replicas }: State): Array<WorkerId> | undefined => {
  if (!settings.term) return [CONTROLLER]
  const staying = [...replicas.values()].flatMap(({ id, isLeaving }) => (isLeaving ? [] : id))
  return staying.length > 0 ? staying : undefined
}

/** Whether the shards of that definition may run different versions of its code. */
const hasVersions = (state: State, { name }: Reference): boolean => state.settings.term !== undefined && name !== JOBS

const codeOf = (state: State, { code }: Shard): Reference =>
  hasVersions(state, code) ? versions.codeFor(state, code) : code

const homesFor = (state: State, code: Reference): ReturnType<typeof eligible> => {
  if (code.name === JOBS) return programs(state)
  const homes = eligible(requirementsOf(code), capacityOf(state))
  if (!code.ofReplica || !code.isDeclared) return homes
  // A coordinator has no definitions, and so cannot see for itself that any JavaScript worker can import this one.
  const importers = eligible(requirementsOf({ ...code, isDeclared: false }), capacityOf(state))
  const all = [homes, importers].flatMap((it) => (Array.isArray(it) ? it : []))
  return all.length > 0 ? [...new Set(all)] : importers
}

const shardFor = (state: State, code: Reference, index: number): Shard => {
  const key = { actor: code.name, shard: index }
  const { shards } = tableOf(state, key.actor)
  if (!shards.has(index)) shards.set(index, { key, code, isClosing: false, losses: 0, seekers: new Set() })
  return shards.get(index)!
}

const openOn = (state: State, shard: Shard, worker: WorkerId, code: Reference): void => {
  const { key } = shard
  const { held } = tableOf(state, key.actor)
  shard.worker = worker
  shard.running = code
  held.set(worker, (held.get(worker) ?? new Set<Shard>()).add(shard))
  const token = state.grantToken()
  deposit(state, worker, { kind: "shard", shard: key.shard, code, grant: token.grant })
  state.emit({ type: "openShard", key, worker, code, token })
}

/** It is empty where the shard must wait for a worker that is on the way. */
const bestOf = (state: State, shard: Shard, code: Reference, homes: Array<WorkerId>): ReadonlyArray<WorkerId> => {
  if (!hasVersions(state, code)) return homes
  const own = shard.needsOwnWorker ? versions.withNewest(state, code.name, homes) : undefined
  return own && (own.length > 0 || state.pendingCapacity.coming > 0) ? own : versions.preferred(state, code, homes)
}

const open = (state: State, shard: Shard): void => {
  const code = codeOf(state, shard)
  const homes = homesFor(state, code)
  if (homes instanceof Error) return failSeekers(state, shard, homes)
  const workers = homes ? bestOf(state, shard, code, homes) : []
  if (workers.length === 0) return
  const { held } = tableOf(state, shard.key.actor)
  const worker = chooseFrom(workers, (id) => held.get(id)?.size ?? 0)
  openOn(state, shard, worker, versions.codeOn(state, code, worker))
}

/** Takes up a shard that a predecessor had given to that worker, unless another has had it since. */
export const inherit = (state: State, worker: WorkerId, code: Reference, index: number): void => {
  const shard = shardFor(state, code, index)
  if (shard.worker === undefined) openOn(state, shard, worker, code)
  else if (shard.worker !== worker) withdraw(state, worker, { kind: "shard", shard: index, code })
}

export const holdsAny = (state: State, id: WorkerId): boolean => allShards(state).some(({ worker }) => worker === id)

const timerOf = ({ actor, shard }: ShardKey): string => `shard ${shard} ${actor}`

const answerSeekers = (state: State, shard: Shard): void => {
  for (const request of shard.seekers) state.emit({ type: "reply", request, value: shard.location })
  shard.seekers.clear()
}

/** One that is still opening is closed as soon as it has opened. */
const beginClosing = (state: State, shard: Shard): void => {
  const { key, worker, location } = shard
  shard.isClosing = true
  tableOf(state, key.actor).held.get(worker!)?.delete(shard)
  if (!location) return
  state.emit({ type: "closeShard", key, location })
  if (state.settings.term)
    state.emit({
      type: "startTimer",
      timer: timerOf(key),
      millis: SLOW_MOVE_MILLIS,
      event: { type: "shardLingers", key },
    })
}

export const lingers = (state: State, { key }: EventOf<"shardLingers">): void => {
  const shard = shardAt(state, key)
  if (!shard.isClosing || !shard.location) return
  shard.isLingering = true
  answerSeekers(state, shard)
}

const vacate = (state: State, shard: Shard): void => {
  tableOf(state, shard.key.actor).held.get(shard.worker!)?.delete(shard)
  withdraw(state, shard.worker, { kind: "shard", shard: shard.key.shard, code: shard.code })
  shard.worker = shard.location = undefined
  if (shard.isClosing && state.settings.term) state.emit({ type: "stopTimer", timer: timerOf(shard.key) })
  shard.isClosing = shard.isLingering = false
  if (awaitsWorker(shard)) open(state, shard)
}

export const locate = (state: State, { request, code, shard: index, stale }: EventOf<"locateShard">): void => {
  if (state.isClosing) return state.emit({ type: "fail", request, error: clusterClosing() })
  const shard = shardFor(state, code, index)
  if (shard.location && (!shard.isClosing || shard.isLingering) && !isSameLocation(shard.location, stale))
    return state.emit({ type: "reply", request, value: shard.location })
  shard.seekers.add(request)
  const isVacant = shard.worker === undefined
  // A durable message knows only the name of its receiver. Without replicas, a shard that moves keeps its code.
  if ((isVacant || hasVersions(state, code)) && (code.modules || !shard.code.modules))
    shard.code = state.replicas.has(code.client!) ? { ...code, ofReplica: true } : code
  if (isVacant) open(state, shard)
}

export const upgrade = (state: State, { request, key, worker }: EventOf<"upgradeShard">): void => {
  const shard = state.shardTables.get(key.actor)?.shards.get(key.shard)
  const isStaying = shard?.worker === worker && !shard.isClosing
  const isOutdated = !isStaying || versions.isOutdated(state, shard.running!, worker)
  if (isStaying && isOutdated) beginClosing(state, shard)
  const value: UpgradeVerdict = isOutdated ? "outdated" : versions.overlap(state, key.actor) ? "overlap" : "current"
  state.emit({ type: "reply", request, value })
}

export const stopSeeking = (state: State, { request, code, shard }: EventOf<"locateShard">): void =>
  void state.shardTables.get(code.name)?.shards.get(shard)?.seekers.delete(request)

export const opened = (state: State, { key, id, mailbox }: EventOf<"shardOpened">): void => {
  const shard = shardAt(state, key)
  shard.location = { worker: shard.worker!, id, mailbox, survives: true }
  shard.losses = 0
  shard.needsOwnWorker = false
  if (shard.isClosing) return beginClosing(state, shard)
  answerSeekers(state, shard)
}

/** Whether code that could not be loaded may load elsewhere, or has been superseded since its replica left. */
const mayLoadElsewhere = (state: State, shard: Shard): boolean => {
  const { running, worker, needsOwnWorker } = shard
  if (!running!.ofReplica) return false
  if (!state.replicas.has(running!.client!)) return true
  shard.needsOwnWorker = !needsOwnWorker && versions.withNewest(state, running!.name, [worker!]).length === 0
  return shard.needsOwnWorker
}

export const refused = (state: State, { key, error }: EventOf<"shardRefused">): void => {
  const shard = shardAt(state, key)
  const mayRetry =
    error instanceof Declined ||
    (error instanceof UnknownTask && mayLoadElsewhere(state, shard)) ||
    (error instanceof WorkerLost && ++shard.losses < MAX_LOSSES_WHILE_OPENING)
  if (!mayRetry) failSeekers(state, shard, error)
  vacate(state, shard)
}

/** If the worker was lost first, the shard may be somewhere else by now. */
export const closed = (state: State, { key, location }: EventOf<"shardClosed">): void => {
  const shard = shardAt(state, key)
  if (isSameLocation(location, shard.location)) vacate(state, shard)
}

/** A shard that the worker was still opening stays so, until that request fails. */
export const workerLost = (state: State, id: WorkerId): void => {
  for (const shard of allShards(state)) if (shard.location?.worker === id) vacate(state, shard)
}

/** How many of a table's shards each worker may keep. Shards leave older code for newer, and never go back to make room. */
const sharesOf = (state: State, { shards, held }: ShardTable, code: Reference): ((worker: WorkerId) => number) => {
  const found = homesFor(state, code)
  const homes = Array.isArray(found) ? found : []
  const [all, best] = [
    new Set(homes),
    new Set(hasVersions(state, code) ? versions.preferred(state, code, homes) : homes),
  ]
  // A shard of jobs could move only once its jobs have ended, and would answer nobody until then.
  if (code.name === JOBS) return (worker) => (all.has(worker) ? Infinity : 0)
  const given = [...shards.values()].filter(({ worker }) => worker !== undefined).length
  const share = Math.ceil(given / all.size)
  const kept = homes.reduce((sum, id) => sum + (best.has(id) ? 0 : Math.min(held.get(id)?.size ?? 0, share)), 0)
  return (worker) => (best.has(worker) ? Math.ceil((given - kept) / best.size) : all.has(worker) ? share : 0)
}

/** Opens the shards that wait. Closes those above their worker's share, and those whose code no replica has any longer. */
export const rebalance = (state: State): void => {
  for (const table of state.shardTables.values()) {
    const shards = [...table.shards.values()]
    for (const shard of shards) if (awaitsWorker(shard)) open(state, shard)
    const named = shards.find(({ code }) => state.replicas.has(code.client!)) ?? shards[0]!
    const shareOf = sharesOf(state, table, codeOf(state, named))
    for (const [worker, held] of table.held) {
      for (const shard of held) if (versions.isAbandoned(state, shard.running!)) beginClosing(state, shard)
      for (const shard of [...held].slice(shareOf(worker))) beginClosing(state, shard)
      if (held.size === 0) table.held.delete(worker)
    }
  }
}

export const close = (state: State): void => {
  for (const shard of allShards(state)) if (shard.seekers.size > 0) failSeekers(state, shard, clusterClosing())
}
