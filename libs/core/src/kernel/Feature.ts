/** The one way to add something to a node. */
import type * as Effect from "effect/Effect"
import type { WorkerLost } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import type { MessageType } from "../protocol/message.ts"
import type { Handler, Pending } from "../rpc/RpcSession.ts"
import type { HandleKind } from "./Handle.ts"
import type { Node } from "./Node.ts"

/** What a node can be asked, and the kinds of handle that it can be sent. assembly/features.ts lists them all. */
export interface Feature {
  readonly handlers: ReadonlyArray<MessageHandler>
  readonly handleKinds?: ReadonlyArray<HandleKind>
}

/** Serves one type of message. requests.ts has the two ways to make one. */
export interface MessageHandler {
  readonly message: MessageType
  /** Called once for each session and set of constants. All that reaches it has passed the message's shapes. */
  bind(node: Node, constants: ReadonlyArray<unknown>): Handler
  /** Serves a request that a node makes of itself, with no frame in between. */
  readonly serve?: Serve<never, never>
}

/** Stops serving a request. `lost` says why, where the caller is gone. */
export type Abort = (lost?: WorkerLost) => void

export type Serve<I, O> = (node: Node, input: I, answer: Pending<O>, from: WorkerId) => Abort | void

/** State that a feature keeps on a node. `Node.get` makes it when it is first needed, and it hears of these events. */
export interface Component {
  /** Another node is gone, and its session is about to fail what was pending. The result is called after that. */
  losingPeer?(peer: WorkerId): () => void
  /** Another node is gone, and its session has closed. */
  peerLost?(peer: WorkerId): void
  /** This node is retiring and has no work left: the time to hand over what must outlive it. */
  handOver?(): Effect.Effect<void>
  /** The cluster is about to close: what is left of the work that it sent and nobody waits for, if any is. */
  finishSends?(): Effect.Effect<void> | undefined
  /** This node has closed, and is about to end its sessions. */
  nodeClosed?(): void
  /** This node was cut off, and its program has come back as `next`, which is still away: the time to hand over. */
  succeededBy?(next: Node): void
  /** This node is no longer away. */
  cameBack?(): void
  /** This node was cut off, and nothing may wait for its successor any longer. */
  gaveUp?(error: Error): void
  /** What `Cluster.stats` shows of it. */
  stats?(): object
}

/** Features, by the names that arrive. Every node of a thread shares one. */
export class FeatureTable {
  readonly handlers: ReadonlyMap<string, MessageHandler>
  readonly handleKinds: ReadonlyMap<string, HandleKind>

  constructor(features: ReadonlyArray<Feature>) {
    this.handlers = new Map(features.flatMap(({ handlers }) => handlers.map((it) => [it.message.name, it] as const)))
    this.handleKinds = new Map(
      features.flatMap(({ handleKinds = [] }) => handleKinds.map((it) => [it.kind, it] as const)),
    )
  }
}
