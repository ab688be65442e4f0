/** The messages between a node's own thread and its relay thread, other than batches. */
import type { Address, Route } from "../Carrier.ts"
import type { Liveness } from "../endpoint/FailureDetector.ts"
import type { JoinRequest } from "../endpoint/MemberEndpoint.ts"
import type { ControllerInfo } from "../endpoint/notes.ts"
import type { EntrustedPage, SignalAnswer, SignalRequest } from "../threads/messages.ts"

export interface RelayData {
  readonly route: Route
  readonly address: Address
  readonly liveness: Liveness
  readonly maxPacketBytes?: number | undefined
  /** Present for a client. Without it, the relay runs the controller's endpoint. */
  readonly joinRequest?: JoinRequest | undefined
  /** For a controller on a server that other programs can reach. */
  readonly program?: ControllerInfo | undefined
}

export type ToRelay<Command> = EntrustedPage | SignalRequest | { readonly command: Command } | { readonly shut: true }

export type FromRelay<Event> =
  | SignalAnswer
  | { readonly event: Event }
  | { readonly warning: string }
  /** The first message: why the dial failed, or null. */
  | { readonly dialled: string | null; readonly localAddress?: string | undefined }
