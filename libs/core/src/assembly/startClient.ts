import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { LaunchFailed, WorkerLost } from "../base/Errors.ts"
import { CONTROLLER } from "../base/ids.ts"
import { Modules } from "../cluster/Modules.ts"
import { windUp } from "../control/duties.ts"
import { CONNECTED, Contact } from "../kernel/Contact.ts"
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
  /** Tells the listener why the cluster does not answer, when it stops, and `undefined` when it answers again. */
  readonly watchContact?: ((listener: (trouble: string | undefined) => void) => void) | undefined
}

/** Makes the node of a separate program, which is given no work. Closing the scope leaves the cluster. */
export const startClient = Effect.fnUntraced(function* ({
  id,
  port,
  settings,
  platform,
  ended,
  watchContact,
}: ClientOptions): Effect.fn.Return<Node, LaunchFailed, Scope.Scope> {
  const node = new Node({ id, progress: SharedProgress.make(), platform, limits: settings.limits, features })
  node.get(Modules).isClient = true
  node.connect(port, settings)
  const contact = node.get(Contact)
  watchContact?.((reason) => contact.set(reason === undefined ? CONNECTED : { status: "reconnecting", reason }))
  const cutOff = (reason: string): void => {
    const cure = node.reconnector
      ? "It is reconnecting, but what it had sent may or may not have taken effect, and what it had made there is gone."
      : "Connect again once it runs, or connect with `reconnect`."
    const message = `The cluster is out of reach: this client ${reason}. ${cure}`
    contact.set({ status: "closed", reason: `This client ${reason}.` })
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
