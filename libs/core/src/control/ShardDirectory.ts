/** Which worker has each shard of entities. The controller decides, and a sender asks once for each shard. */

import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Cancel } from "../base/Cancel.ts"
import { ActorStopped, WorkerLost } from "../base/Errors.ts"
import { Declined } from "../base/endings.ts"
import type { WorkerId } from "../base/ids.ts"
import { Members } from "../cluster/Members.ts"
import { chooseFrom, eligible, requirementsOf } from "../cluster/placement.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve } from "../kernel/requests.ts"
import {
  ACTOR_CLOSE_SHARD,
  ACTOR_LOCATE_SHARD,
  ACTOR_OPEN_SHARD,
  isSameLocation,
  type Location,
} from "../protocol/actors.ts"
import type { Reference } from "../protocol/tasks.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { Controller } from "./Controller.ts"
import { FencingTokens } from "./FencingTokens.ts"

/** A shard whose workers keep dying as they open it may be what kills them. */
const MAX_LOSSES_WHILE_OPENING = 3

/** A shard that someone has asked for. It has no worker, or is opening, open or closing on one. */
interface Grant {
  readonly shard: number
  code: Reference
  worker?: WorkerId | undefined
  location?: Location | undefined
  isClosing: boolean
  losses: number
  readonly seekers: Set<Pending<Location>>
}

const closed = (): ActorStopped =>
  new ActorStopped({
    message:
      "The entity takes no more messages, since the cluster is closing. Finish the work inside the cluster's scope.",
  })

/** The shards of one definition. A shard opens on a worker only after it has closed on the last, or that one is lost. */
class ShardDirectory {
  readonly #node: Node
  readonly #grants = new Map<number, Grant>()
  /** The shards that each worker has, and is not about to give up. */
  readonly #loads = new Map<WorkerId, Set<Grant>>()
  #wantsWorker = false

  constructor(node: Node) {
    this.#node = node
    node.get(Members).listen((change) => {
      if (change.type === "left")
        for (const grant of this.#grants.values())
          if (grant.worker === change.worker.id && grant.location) this.#vacate(grant)
      this.#rebalance()
    })
    const failAll = Effect.sync(() => this.#grants.forEach((grant) => this.#fail(grant, closed())))
    node.fork(Scope.addFinalizer(node.scope, failAll))
  }

  locate(code: Reference, shard: number, stale: Location | undefined, answer: Pending<Location>): Cancel | undefined {
    const grant = this.#grants.get(shard) ?? { shard, code, isClosing: false, losses: 0, seekers: new Set() }
    this.#grants.set(shard, grant)
    if (grant.location && !grant.isClosing && !isSameLocation(grant.location, stale))
      return void answer.reply(grant.location)
    grant.seekers.add(answer)
    if (grant.worker === undefined) {
      grant.code = code
      this.#open(grant)
    }
    return () => void grant.seekers.delete(answer)
  }

  #loadOf(worker: WorkerId): Set<Grant> {
    if (!this.#loads.has(worker)) this.#loads.set(worker, new Set())
    return this.#loads.get(worker)!
  }

  #open(grant: Grant): void {
    const node = this.#node
    const workers = node.get(Controller).isClosing ? closed() : eligible(requirementsOf(grant.code), node.get(Members))
    if (workers instanceof Error) return this.#fail(grant, workers)
    if (!workers) return this.#wantWorker()
    const worker = chooseFrom(workers, (it) => this.#loadOf(it).size)
    grant.worker = worker
    this.#loadOf(worker).add(grant)
    const order = { ...grant.code, rank: node.get(FencingTokens).grant() }
    ask(node, worker, ACTOR_OPEN_SHARD, order, {
      reply: ({ id, mailbox }) => {
        const location = { worker, id, mailbox, survives: true }
        grant.location = location
        grant.losses = 0
        if (grant.isClosing) return this.#close(grant)
        const seekers = [...grant.seekers]
        grant.seekers.clear()
        for (const seeker of seekers) seeker.reply(location)
      },
      fail: (error) => {
        const mayRetry =
          error instanceof Declined || (error instanceof WorkerLost && ++grant.losses < MAX_LOSSES_WHILE_OPENING)
        if (!mayRetry) this.#fail(grant, error)
        this.#vacate(grant)
      },
    })
  }

  /** A cluster that scales starts a worker only for those who say that they wait for one. */
  #wantWorker(): void {
    if (this.#wantsWorker) return
    this.#wantsWorker = true
    const members = this.#node.get(Members)
    const isSought = () => [...this.#grants.values()].some(({ seekers }) => seekers.size > 0)
    members.untilThereAre(
      1,
      () => members.workers.size > 0 || !isSought() || undefined,
      () => (this.#wantsWorker = false),
    )
  }

  /** One that is still opening closes as soon as it has opened. */
  #close(grant: Grant): void {
    const { location, worker } = grant
    grant.isClosing = true
    this.#loads.get(worker!)?.delete(grant)
    if (!location) return
    const vacate = (): void => void (grant.location === location && this.#vacate(grant))
    ask(this.#node, location.worker, ACTOR_CLOSE_SHARD, location.id, { reply: vacate, fail: vacate })
  }

  /** It opens again when someone wants it. */
  #vacate(grant: Grant): void {
    this.#loads.get(grant.worker!)?.delete(grant)
    grant.worker = grant.location = undefined
    grant.isClosing = false
    if (grant.seekers.size > 0) this.#open(grant)
  }

  #fail(grant: Grant, error: Error): void {
    const seekers = [...grant.seekers]
    grant.seekers.clear()
    grant.losses = 0
    for (const seeker of seekers) seeker.fail(error)
  }

  /** Closes the shards of workers that are going, and those that a worker has above its share. */
  #rebalance(): void {
    const grants = [...this.#grants.values()]
    for (const grant of grants) if (grant.worker === undefined && grant.seekers.size > 0) this.#open(grant)
    const found = grants[0] && eligible(requirementsOf(grants[0].code), this.#node.get(Members))
    const workers = new Set(Array.isArray(found) ? found : [])
    const share = Math.ceil(grants.filter(({ worker }) => worker !== undefined).length / workers.size)
    for (const [worker, load] of this.#loads) {
      for (const grant of [...load].slice(workers.has(worker) ? share : 0)) this.#close(grant)
      if (load.size === 0) this.#loads.delete(worker)
    }
  }
}

class ShardDirectories {
  readonly byActor = new Map<string, ShardDirectory>()
}

export const locateShard = serve(ACTOR_LOCATE_SHARD, (node, { code, shard, stale }, answer) => {
  if (node.isClosed || node.get(Controller).isClosing) throw closed()
  const { byActor } = node.get(ShardDirectories)
  if (!byActor.has(code.name)) byActor.set(code.name, new ShardDirectory(node))
  return byActor.get(code.name)!.locate(code, shard, stale, answer)
})
