/** What passes between a node's own thread and its relay, beside envelopes, signals and their answers. */
import type { Address, Route } from "../Carrier.ts"
import type { Application } from "../station/MemberStation.ts"
import type { Program } from "../station/notes.ts"
import type { Liveness } from "../station/Vigil.ts"

export interface RelayData {
  readonly route: Route
  readonly address: Address
  readonly liveness: Liveness
  readonly maxPacketBytes?: number | undefined
  /** For a client. Without it, the relay is the controller's. */
  readonly application?: Application | undefined
  /** For a controller on a server that other programs can reach. */
  readonly program?: Program | undefined
}

export type ToRelay<Command> = { readonly command: Command } | { readonly shut: true }

export type FromRelay<Event> =
  | { readonly event: Event }
  | { readonly warning: string }
  /** The first message: why the dial failed, or null. */
  | { readonly dialled: string | null }
