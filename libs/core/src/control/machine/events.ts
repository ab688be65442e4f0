/** All that the control plane hears, and all that it can have done. Both are plain data. */

import type { WorkerId } from "../../base/ids.ts"
import type { Amounts } from "../../base/Resources.ts"
import type { FencingToken } from "../../plugins/FencingToken.ts"
import type { Arrival, Deposits, Launch, Loss } from "../../plugins/Transport.ts"
import type { Location, Spawned } from "../../protocol/actors.ts"
import type { Change, LoadReport, Member, ProgramCode, ReplicaInfo } from "../../protocol/membership.ts"
import type { Reference } from "../../protocol/tasks.ts"
import type { Subscriber } from "../../protocol/topics.ts"
import type { Range } from "./ScalingPolicy.ts"

/** Names a request in the commands that answer it. The driver numbers them. */
export type RequestId = number

/** Why the controller is ending a node. */
export interface Dismissal {
  /** Completes "worker 3 ...". */
  readonly reason: string
  readonly replace: boolean
  /** Whether it counts as a crash: the user is warned, and the replacement budget is charged. */
  readonly isFault?: boolean
}

export interface ShardKey {
  readonly actor: string
  readonly shard: number
}

/** A node of an earlier epoch, as its process reports it. */
export interface Survivor {
  readonly id: WorkerId
  readonly launch: Launch | undefined
  readonly place?: string | undefined
  readonly labels?: Member["labels"] | undefined
  readonly deposits: Deposits
}

/** What someone asks, and waits for an answer to. */
export type Question =
  /** Answered with the node's error, once it is gone. */
  | { type: "watch"; id: WorkerId }
  /** Answered with the new workers. One that `startsCluster` does not wait for those that a scheduler starts. */
  | { type: "launch"; launch: Launch; startsCluster?: boolean }
  | { type: "claimName"; actor: Spawned }
  | { type: "findName"; actor: string; name: string }
  | { type: "locateShard"; code: Reference; shard: number; stale?: Location | undefined }
  /** Answered with an `UpgradeVerdict`. */
  | { type: "upgradeShard"; key: ShardKey; worker: WorkerId }
  | { type: "borrowList"; topic: string; borrower: WorkerId }
  | { type: "subscribe"; topic: string; subscriber: Subscriber }
  /** Answered once the replica has no worker and no shard left. */
  | { type: "drain"; id: WorkerId; graceMillis: number }
  | { type: "close" }

export type Request = Question & { request: RequestId }

export type Event =
  | Request
  | { type: "started" }
  | { type: "cancelled"; of: Request }
  // Membership
  | { type: "admitted"; launch?: Launch | undefined; place?: string | undefined; labels?: Member["labels"] | undefined }
  | { type: "joined"; id: WorkerId; about: Omit<Member, "id" | "labels"> }
  | { type: "attached"; id: WorkerId }
  | { type: "offered"; id: WorkerId; offers: Member["offers"] }
  | { type: "moduleLoaded"; module: string; replica?: WorkerId | undefined }
  | { type: "retire"; id: WorkerId; reason: string; graceMillis: number; replace: boolean }
  | { type: "dismiss"; id: WorkerId; dismissal: Dismissal }
  | { type: "expel"; id: WorkerId; reason: string; by: WorkerId }
  | { type: "lost"; id: WorkerId; loss: Omit<Loss, "evidence"> }
  | { type: "answerWatch"; request: RequestId; error: Error }
  // Replicas
  | { type: "rebuilt"; survivors: ReadonlyArray<Survivor> }
  | { type: "caughtUp"; id: WorkerId }
  | { type: "replicaJoined"; id: WorkerId; info: ReplicaInfo }
  | { type: "replicaReady"; id: WorkerId; code: ProgramCode }
  // Launches
  | { type: "launched"; launch: Launch; arrival: Arrival }
  | { type: "launchFailed"; launch: Launch; count: number; error: Error }
  | { type: "networkClosed"; reason: string }
  | { type: "startReplacements" }
  // Names, shards and topics
  | { type: "freeName"; actor: Spawned }
  | { type: "shardOpened"; key: ShardKey; id: number; mailbox: number }
  | { type: "shardRefused"; key: ShardKey; error: Error }
  | { type: "shardLingers"; key: ShardKey }
  | { type: "shardClosed"; key: ShardKey; location: Location }
  | { type: "leaseEnded"; topic: string; lease: RequestId }
  // Scaling
  | { type: "startScaling"; launch: Launch; range: Range }
  | { type: "surveyed"; id: WorkerId; amounts: Amounts }
  /** `report` is the controller's own, and `busy` are the workers to which it has calls out. */
  | { type: "measured"; report: LoadReport; busy: ReadonlySet<WorkerId> }
  | { type: "polled"; id: WorkerId; report: LoadReport }

export type EventOf<Type extends Event["type"]> = Readonly<Extract<Event, { type: Type }>>

/** The driver carries these out in order. A comment names the events that come of one. */
export type Command =
  | { type: "reply"; request: RequestId; value?: unknown }
  | { type: "fail"; request: RequestId; error: Error }
  /** Tells a subscriber that it is listed. Its request stays open. */
  | { type: "confirm"; request: RequestId }
  /** To the `Members` of the controller, and of every node that follows it. */
  | { type: "publish"; change: Change }
  | { type: "warn"; message: string }
  /** See deposits.ts. */
  | { type: "deposit"; id: WorkerId; key: string; value: unknown }
  | { type: "startTimer"; timer: string; millis: number; event: Event }
  | { type: "stopTimer"; timer: string }
  /** The event comes at the end of this turn of the event loop. */
  | { type: "defer"; event: Event }
  /** `launched` or `launchFailed`. */
  | { type: "launch"; launch: Launch }
  | { type: "abandon"; launch: Launch }
  /** The event comes when the worker has handed its work over, or cannot be reached. */
  | { type: "askToLeave"; id: WorkerId; event: Event }
  /** `lost`. */
  | { type: "stop"; id: WorkerId }
  /** `shardOpened` or `shardRefused`. */
  | { type: "openShard"; key: ShardKey; worker: WorkerId; code: Reference; token: FencingToken }
  /** `shardClosed`, even if the worker is lost. */
  | { type: "closeShard"; key: ShardKey; location: Location }
  /** `leaseEnded`, even if the borrower is lost. */
  | { type: "recallList"; topic: string; lease: RequestId; borrower: WorkerId }
  /** `measured`, after that long. */
  | { type: "measure"; millis: number }
  /** `polled`, if the node answers. */
  | { type: "poll"; id: WorkerId }
