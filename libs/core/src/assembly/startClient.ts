import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { LaunchFailed, WorkerLost } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import { Modules } from "../cluster/Modules.ts"
import { windUp } from "../control/duties.ts"
import { Node } from "../kernel/Node.ts"
import type { Platform } from "../kernel/Platform.ts"
import { request, within } from "../kernel/requests.ts"
import type { Seat } from "../plugins/Transport.ts"
import { ATTACH } from "../protocol/membership.ts"
import { PING } from "../protocol/node.ts"
import { SharedProgress } from "../rpc/SharedProgress.ts"
import { features } from "./features.ts"

/** How long a client that leaves waits for what it has sent to arrive, should a receiver be busy. */
const LEAVE_MILLIS = 5000

const leave = (node: Node, isInterrupted: boolean): Effect.Effect<unknown> => {
  const delivered = Effect.andThen(windUp(node, isInterrupted), request(node, CONTROLLER, PING, undefined))
  return within<void>(node, LEAVE_MILLIS, (done) => node.fork(delivered).addObserver(() => done()))
}

export interface ClientOptions extends Omit<Seat, "ledger"> {
  readonly platform: Platform
  /** Completes when the client is no longer part of the cluster, with what completes "this client ...". */
  readonly ended: Effect.Effect<string>
}

/** Makes the node of a separate program, which is given no work. Closing the scope leaves the cluster. */
export const startClient = Effect.fnUntraced(function* ({
  id,
  port,
  settings,
  platform,
  ended,
}: ClientOptions): Effect.fn.Return<Node, LaunchFailed, Scope.Scope> {
  const node = new Node({ id, progress: SharedProgress.make(), platform, limits: settings.limits, features })
  node.get(Modules).isClient = true
  node.connect(port, settings)
  const cutOff = (reason: string): void => {
    const message = `The cluster is out of reach: this client ${reason}. Connect again once it runs.`
    node.close(new WorkerLost({ worker: CONTROLLER, reason, message }))
  }
  yield* Effect.forkScoped(Effect.map(ended, cutOff))
  yield* Effect.addFinalizer((exit) =>
    Effect.andThen(
      node.isClosed ? Effect.void : leave(node, Exit.hasInterrupts(exit)),
      Effect.sync(() => node.close()),
    ),
  )
  yield* Effect.mapError(
    request(node, CONTROLLER, ATTACH, undefined),
    (cause) => new LaunchFailed({ message: cause.message, cause }),
  )
  return node
})
