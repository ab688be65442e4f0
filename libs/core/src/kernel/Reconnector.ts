import type { Cancel } from "../base/Cancel.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import type { Contact } from "./Contact.ts"
import type { Node } from "./Node.ts"

/** The `Cluster` service of a program that comes back as one node after another. See assembly/reconnecting.ts. */
export interface Reconnector {
  readonly isReconnector: true
  /** The latest node, which may be away. */
  readonly node: Node
  readonly contact: Contact
  /** What operations fail with while the node is away, once nothing waits for it any more. */
  readonly failure: Error | undefined
  /** Answers, in the order of asking, with a node that is not away. */
  whenBack(answer: Pending<Node>): Cancel | void
  /** Answers once the calls and messages that the node has sent have ended. */
  whenQuiet(done: () => void): void
}
