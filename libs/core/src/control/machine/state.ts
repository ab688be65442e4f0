/**
 * All that the controller knows of the cluster. It is soft state: nothing here is stored, and a coordinator's successor
 * rebuilds it from deposits and from the requests that members send again.
 */

import type { WorkerLost } from "../../base/Errors.ts"
import { CONTROLLER, type Epoch, type WorkerId } from "../../base/ids.ts"
import { RecentMap } from "../../base/RecentMap.ts"
import type { Amounts, Resources } from "../../base/Resources.ts"
import { type FencingToken, tokenBefore } from "../../plugins/FencingToken.ts"
import type { Arrival, Launch } from "../../plugins/Transport.ts"
import type { Location, Spawned } from "../../protocol/actors.ts"
import type { LoadReport, Member, PendingCapacity, ReplicaInfo } from "../../protocol/membership.ts"
import type { Reference } from "../../protocol/tasks.ts"
import type { Subscriber } from "../../protocol/topics.ts"
import type { Command, Dismissal, RequestId, ShardKey } from "./events.ts"
import type { Range, ScalingPolicy } from "./ScalingPolicy.ts"

/** More than the largest cluster loses at once. Of an earlier loss, only the reason is forgotten. */
export const REMEMBERED_LOSSES = 16_384

export interface ControlSettings {
  /** Modules that every worker imports before it joins. */
  readonly load: ReadonlyArray<string>
  readonly replace: { readonly max: number; readonly withinMillis: number }
  /** How long an admitted worker may take to join. */
  readonly startTimeoutMillis: number
  /** What every host is declared to have. */
  readonly resources?: Resources | undefined
  /** Present for a coordinator. No id up to `lastId` may be given out. */
  readonly term?:
    | { readonly epoch: Epoch; readonly run: string; readonly holder: string; readonly lastId: WorkerId }
    | undefined
}

/** When a worker's predecessors were lost. Each line of replacements has a budget of its own. */
export type Losses = ReadonlyArray<number>

/** A node that has an id and is not gone. */
export interface Admitted {
  readonly id: WorkerId
  launch: Launch | undefined
  readonly place: string | undefined
  readonly labels: ReadonlyArray<string>
  readonly losses: Losses
  readonly watchers: Set<RequestId>
  /** Present once it has joined as a worker. */
  member?: Member
  isClient?: boolean
  /** Whether it is finishing its work, and takes no more. */
  isLeaving?: boolean
  /** How long it may take for that. */
  graceMillis?: number
  dismissal?: Dismissal
}

/** A copy of the program in a replicated cluster. Its node is admitted as a client. */
export interface Replica {
  readonly id: WorkerId
  info: ReplicaInfo
  isLeaving: boolean
  /** The requests that wait for it to be drained. */
  readonly drains: Set<RequestId>
}

/** A launch, until all its workers have joined or failed. */
export interface PendingLaunch {
  readonly launch: Launch
  /** Workers that may still join. */
  left: number
  /** Known once the transport has asked for the workers. */
  arrival?: Arrival
  /** Whoever waits for it. Without one, a failure is a warning. */
  waiter: { readonly request: RequestId; readonly startsCluster?: boolean | undefined } | undefined
  /** Whether any of its workers will never come. */
  hasFailed: boolean
  readonly admitted: Array<WorkerId>
  readonly joined: Array<WorkerId>
  /** For replacements: what each worker inherits when it is admitted. */
  readonly losses: Array<Losses>
}

/** A shard that someone has asked for. shards.ts describes its states. */
export interface Shard {
  readonly key: ShardKey
  /** What its senders have named. */
  code: Reference
  /** What it was last opened with. versions.ts says how the two differ in a replicated cluster. */
  running?: Reference
  /** Whether a worker with other packages has failed to load its code, so that it needs one of that code's replica. */
  needsOwnWorker?: boolean
  worker?: WorkerId | undefined
  location?: Location | undefined
  isClosing: boolean
  /** Whether it has been closing for so long that seekers are told where it still is. */
  isLingering?: boolean
  /** Workers in a row that were lost as they opened it. */
  losses: number
  /** The requests that wait for its location. */
  readonly seekers: Set<RequestId>
}

/** The shards of one definition. */
export interface ShardTable {
  readonly shards: Map<number, Shard>
  /** The shards that each worker has, and is not about to give up. */
  readonly held: Map<WorkerId, Set<Shard>>
}

export interface Topic {
  /** By the request that keeps each one listed. One that a predecessor had listed has a negative number instead. */
  readonly subscribers: Map<RequestId, Subscriber>
  /** By the request that borrowed the list. A lease has been recalled if any subscriber awaits its end. */
  readonly leases: Map<RequestId, { readonly borrower: WorkerId; readonly awaitedBy: Array<Unconfirmed> }>
}

/** A subscriber that is missing from lists which are still lent. */
export interface Unconfirmed {
  readonly request: RequestId
  leases: number
}

export interface Scaling {
  /** The launch that started the cluster or the group, which is the model for more. */
  readonly launch: Launch
  readonly range: Range
  readonly policy: ScalingPolicy
  /** The most that any of its hosts has found, once one has been surveyed. */
  found?: Amounts
  /** The scaled launches whose end the policy has not heard of. */
  readonly launches: Set<PendingLaunch>
}

export class State {
  /** The time of the event in hand. */
  now = 0
  /** What has come of the event in hand. */
  commands: Array<Command> = []
  isClosing = false

  lastId: WorkerId
  readonly admitted = new Map<WorkerId, Admitted>()
  readonly gone = new RecentMap<WorkerId, WorkerLost>(REMEMBERED_LOSSES)
  /** Modules that every worker imports, in order. */
  readonly modules: Array<string>

  /** In the order of their joining. versions.ts says which has the newest code. */
  readonly replicas = new Map<WorkerId, Replica>()

  readonly launches = new Map<Launch, PendingLaunch>()
  /** Replacements that wait for the end of the turn, so that those of one host make one launch. */
  readonly replacing = new Map<Launch, Array<Losses>>()
  /** These three are published, and `PendingCapacity` describes them. */
  isOpen = false
  scalesTo: number | undefined
  lastLoss: string | undefined
  /** What was published last. */
  pendingCapacity: PendingCapacity = { coming: 0, isOpen: false }

  readonly names = new Map<string, Spawned>()
  /** By the name of the definition. */
  readonly shardTables = new Map<string, ShardTable>()
  readonly topics = new Map<string, Topic>()
  /** Where each node's subscribers of an earlier epoch are listed. */
  readonly inheritedSubscribers = new Map<WorkerId, Array<readonly [topic: string, number: RequestId]>>()
  /** Until then, publishers may use the lists that a predecessor has lent. */
  inheritedListsEnd = 0
  /** One for each program whose workers follow the backlog: the controller's, or those of replicas. */
  readonly scalings = new Set<Scaling>()
  /** What each node last reported, the longest unasked first. One that computes does not answer, and so is not idle. */
  readonly polls = new Map<WorkerId, { isAsked: boolean; isIdle: boolean; last?: LoadReport }>()

  readonly settings: ControlSettings
  /** The process of the controller. */
  readonly self: Pick<Member, "host" | "pid">
  #lastToken: FencingToken
  #lastSerial = 0

  /** `run` is unique to this run of the program. */
  constructor(settings: ControlSettings, { host, pid }: State["self"], run: string) {
    this.settings = settings
    this.self = { host, pid }
    this.modules = [...settings.load]
    this.#lastToken = tokenBefore(settings.term?.run ?? run, settings.term?.epoch ?? 0)
    this.lastId = settings.term?.lastId ?? CONTROLLER
  }

  emit(command: Command): void {
    this.commands.push(command)
  }

  /** A number from 1 that has not been given before. */
  nextSerial(): number {
    return ++this.#lastSerial
  }

  /** A fencing token that is later than all before it. plugins/FencingToken.ts has the protocol. */
  grantToken(): FencingToken {
    this.#lastToken = { ...this.#lastToken, grant: this.#lastToken.grant + 1 }
    return this.#lastToken
  }
}
