/**
 * All that the controller knows of the cluster. It is soft state: nothing here is stored, and apart from counters and
 * open requests, each fact is one that some member holds too.
 */

import type { WorkerLost } from "../../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import type { FencingToken } from "../../plugins/FencingToken.ts"
import type { Arrival, Launch } from "../../plugins/Transport.ts"
import type { Location, Spawned } from "../../protocol/actors.ts"
import type { LoadReport, Member, PendingCapacity } from "../../protocol/membership.ts"
import type { Reference } from "../../protocol/tasks.ts"
import type { Subscriber } from "../../protocol/topics.ts"
import type { Command, Dismissal, RequestId, ShardKey } from "./events.ts"
import type { Range, ScalingPolicy } from "./ScalingPolicy.ts"

export interface ControlSettings {
  /** Modules that every worker imports before it joins. */
  readonly load: ReadonlyArray<string>
  readonly replace: { readonly max: number; readonly withinMillis: number }
  /** How long an admitted worker may take to join. */
  readonly startTimeoutMillis: number
}

/** When a worker's predecessors were lost. Each line of replacements has a budget of its own. */
export type Losses = ReadonlyArray<number>

/** A node that has an id and is not gone. */
export interface Admitted {
  readonly id: WorkerId
  readonly launch: Launch | undefined
  readonly place: string | undefined
  readonly labels: ReadonlyArray<string>
  readonly losses: Losses
  readonly watchers: Set<RequestId>
  /** Present once it has joined as a worker. */
  member?: Member
  isClient?: boolean
  /** Whether it is finishing its work, and takes no more. */
  isLeaving?: boolean
  dismissal?: Dismissal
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
  code: Reference
  worker?: WorkerId | undefined
  location?: Location | undefined
  isClosing: boolean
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
  /** By the request that keeps each one listed. */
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
  /** The launch that started the cluster, which is the model for more. */
  readonly launch: Launch
  readonly range: Range
  readonly policy: ScalingPolicy
  /** What each node last reported, the longest unasked first. One that computes does not answer, and so is not idle. */
  readonly polls: Map<WorkerId, { isAsked: boolean; isIdle: boolean; last?: LoadReport }>
  /** The scaled launches whose end the policy has not heard of. */
  readonly launches: Set<PendingLaunch>
}

export class State {
  /** The time of the event in hand. */
  now = 0
  /** What has come of the event in hand. */
  commands: Array<Command> = []
  isClosing = false

  lastId: WorkerId = CONTROLLER
  readonly admitted = new Map<WorkerId, Admitted>()
  readonly gone = new Map<WorkerId, WorkerLost>()
  /** Modules that every worker imports, in order. */
  readonly modules: Array<string>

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
  scaling: Scaling | undefined

  readonly settings: ControlSettings
  /** The process of the controller. */
  readonly self: Pick<Member, "host" | "pid">
  #lastToken: FencingToken

  /** `run` is unique to this run of the program. */
  constructor(settings: ControlSettings, { host, pid }: State["self"], run: string) {
    this.settings = settings
    this.self = { host, pid }
    this.modules = [...settings.load]
    this.#lastToken = { run, grant: 0, life: 0 }
  }

  emit(command: Command): void {
    this.commands.push(command)
  }

  /** A fencing token that is later than all before it. plugins/FencingToken.ts has the protocol. */
  grantToken(): FencingToken {
    this.#lastToken = { ...this.#lastToken, grant: this.#lastToken.grant + 1 }
    return this.#lastToken
  }
}
