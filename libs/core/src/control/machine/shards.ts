/**
 * Which worker has each shard of entities. A sender asks once for each shard, and again if the answer proves stale.
 *
 * - Vacant: it has no `worker`. It begins to open when someone seeks it and a worker can take it.
 * - Opening: it has a `worker` and no `location`. The worker's answer makes it open, or closing if it was marked
 *   `isClosing` meanwhile. If the worker refuses or is lost, it is vacant again.
 * - Open: it has a `location`. It begins to close when its worker retires or has more than its share.
 * - Closing: it has a `location` and `isClosing`. It is vacant once the worker has stopped all its entities.
 *
 * The loss of its worker makes an open or closing shard vacant at once. These always hold:
 * - A shard opens only from vacant, so no two members have it at once.
 * - Each opening has a new fencing token, which shuts out a worker that was given up on and still runs.
 * - Only the location of an open shard is told, and not to a seeker that arrives having found it stale.
 * - A vacant shard has seekers only while it waits for a worker. One that nobody seeks stays vacant.
 *
 * A new coordinator takes each shard that a predecessor had given out to be opening on the same worker, which answers
 * with the location that it has.
 */
import { ActorStopped, WorkerLost } from "../../base/Errors.ts"
import { Declined } from "../../base/endings.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { chooseFrom, eligible, requirementsOf } from "../../cluster/placement.ts"
import { isSameLocation } from "../../protocol/actors.ts"
import { JOBS } from "../../protocol/durable.ts"
import type { Reference } from "../../protocol/tasks.ts"
import { deposit, withdraw } from "./deposits.ts"
import type { EventOf, ShardKey } from "./events.ts"
import { capacityOf } from "./membership.ts"
import type { Shard, ShardTable, State } from "./state.ts"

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
}

/** The nodes that run a program, and so know its tasks. While there is none, jobs wait for the next replica. */
const programs = ({ settings, replicas }: State): Array<WorkerId> | undefined => {
  if (!settings.term) return [CONTROLLER]
  const staying = [...replicas.values()].flatMap(({ id, isLeaving }) => (isLeaving ? [] : id))
  return staying.length > 0 ? staying : undefined
}

const homesFor = (state: State, { code }: Shard): ReturnType<typeof eligible> =>
  code.name === JOBS ? programs(state) : eligible(requirementsOf(code), capacityOf(state))

const shardFor = (state: State, code: Reference, index: number): Shard => {
  const key = { actor: code.name, shard: index }
  const { shards } = tableOf(state, key.actor)
  if (!shards.has(index)) shards.set(index, { key, code, isClosing: false, losses: 0, seekers: new Set() })
  return shards.get(index)!
}

const openOn = (state: State, shard: Shard, worker: WorkerId): void => {
  const { key, code } = shard
  const { held } = tableOf(state, key.actor)
  shard.worker = worker
  held.set(worker, (held.get(worker) ?? new Set<Shard>()).add(shard))
  const token = state.grantToken()
  deposit(state, worker, { kind: "shard", shard: key.shard, code, grant: token.grant })
  state.emit({ type: "openShard", key, worker, code, token })
}

const open = (state: State, shard: Shard): void => {
  const workers = homesFor(state, shard)
  if (workers instanceof Error) return failSeekers(state, shard, workers)
  if (!workers) return
  const { held } = tableOf(state, shard.key.actor)
  openOn(
    state,
    shard,
    chooseFrom(workers, (id) => held.get(id)?.size ?? 0),
  )
}

/** Takes up a shard that a predecessor had given to that worker, unless another has had it since. */
export const inherit = (state: State, worker: WorkerId, code: Reference, index: number): void => {
  const shard = shardFor(state, code, index)
  if (shard.worker === undefined) openOn(state, shard, worker)
  else if (shard.worker !== worker) withdraw(state, worker, { kind: "shard", shard: index, code })
}

export const holdsAny = (state: State, id: WorkerId): boolean => allShards(state).some(({ worker }) => worker === id)

/** One that is still opening is closed as soon as it has opened. */
const beginClosing = (state: State, shard: Shard): void => {
  const { key, worker, location } = shard
  shard.isClosing = true
  tableOf(state, key.actor).held.get(worker!)?.delete(shard)
  if (location) state.emit({ type: "closeShard", key, location })
}

const vacate = (state: State, shard: Shard): void => {
  tableOf(state, shard.key.actor).held.get(shard.worker!)?.delete(shard)
  withdraw(state, shard.worker, { kind: "shard", shard: shard.key.shard, code: shard.code })
  shard.worker = shard.location = undefined
  shard.isClosing = false
  if (awaitsWorker(shard)) open(state, shard)
}

export const locate = (state: State, { request, code, shard: index, stale }: EventOf<"locateShard">): void => {
  if (state.isClosing) return state.emit({ type: "fail", request, error: clusterClosing() })
  const shard = shardFor(state, code, index)
  if (shard.location && !shard.isClosing && !isSameLocation(shard.location, stale))
    return state.emit({ type: "reply", request, value: shard.location })
  shard.seekers.add(request)
  if (shard.worker !== undefined) return
  // A durable message knows only the name of its receiver.
  if (code.modules || !shard.code.modules) shard.code = code
  open(state, shard)
}

export const stopSeeking = (state: State, { request, code, shard }: EventOf<"locateShard">): void =>
  void state.shardTables.get(code.name)?.shards.get(shard)?.seekers.delete(request)

export const opened = (state: State, { key, id, mailbox }: EventOf<"shardOpened">): void => {
  const shard = shardAt(state, key)
  shard.location = { worker: shard.worker!, id, mailbox, survives: true }
  shard.losses = 0
  if (shard.isClosing) return beginClosing(state, shard)
  for (const request of shard.seekers) state.emit({ type: "reply", request, value: shard.location })
  shard.seekers.clear()
}

export const refused = (state: State, { key, error }: EventOf<"shardRefused">): void => {
  const shard = shardAt(state, key)
  const mayRetry =
    error instanceof Declined || (error instanceof WorkerLost && ++shard.losses < MAX_LOSSES_WHILE_OPENING)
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

/** Opens the shards that wait, and closes those of workers that are going and those that a worker has above its share. */
export const rebalance = (state: State): void => {
  for (const table of state.shardTables.values()) {
    const shards = [...table.shards.values()]
    for (const shard of shards) if (awaitsWorker(shard)) open(state, shard)
    const found = homesFor(state, shards[0]!)
    const workers = new Set(Array.isArray(found) ? found : [])
    const given = shards.filter(({ worker }) => worker !== undefined).length
    // A shard of jobs could move only once its jobs have ended, and would answer nobody until then.
    const share = shards[0]!.code.name === JOBS ? Infinity : Math.ceil(given / workers.size)
    for (const [worker, held] of table.held) {
      for (const shard of [...held].slice(workers.has(worker) ? share : 0)) beginClosing(state, shard)
      if (held.size === 0) table.held.delete(worker)
    }
  }
}

export const close = (state: State): void => {
  for (const shard of allShards(state)) if (shard.seekers.size > 0) failSeekers(state, shard, clusterClosing())
}
