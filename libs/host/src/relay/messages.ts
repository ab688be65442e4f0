/** The messages between a node's own thread and its relay thread, other than batches, signals and their answers. */
import type { Address, Route } from "../Carrier.ts"
import type { Liveness } from "../endpoint/FailureDetector.ts"
import type { JoinRequest } from "../endpoint/MemberEndpoint.ts"
import type { ControllerInfo } from "../endpoint/notes.ts"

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

export type ToRelay<Command> = { readonly command: Command } | { readonly shut: true }

export type FromRelay<Event> =
  | { readonly event: Event }
  | { readonly warning: string }
  /** The first message: why the dial failed, or null. */
  | { readonly dialled: string | null; readonly localAddress?: string | undefined }
