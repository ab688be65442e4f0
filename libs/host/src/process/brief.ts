/** What passes between a host and its parent, on a channel that no other process can read. */
import type { Address, Route } from "../Carrier.ts"
import type { Ending, JoinRequest } from "../endpoint/MemberEndpoint.ts"
import type { Guest } from "../threads/messages.ts"

export type OutputStream = "stdout" | "stderr"

/** All that a host needs to know to join. */
export interface Brief extends JoinRequest {
  readonly route: Route
  /** The controller's `silence`, if it is known before dialling, so that a mute broker is noticed in time. */
  readonly silenceMillis?: number | undefined
  /** When its wall time ends, in milliseconds since 1970. */
  readonly deadline?: number | undefined
  /** Keeps its output from the controller, whatever the cluster's setting. */
  readonly quiet?: boolean | undefined
  /** Where the program's modules are on this machine. */
  readonly codeRoot?: string | undefined
  /** For a host that came by itself: the flags by which its supervisor loads modules. */
  readonly loaders?: ReadonlyArray<string> | undefined
  /** For a host that came by itself: makes its workers those of another language. */
  readonly guest?: Guest | undefined
}

export type ToHost =
  | { readonly kind: "brief"; readonly brief: Brief; readonly address: Address }
  | { readonly kind: "retire"; readonly reason: string }
  | { readonly kind: "output"; readonly stream: OutputStream; readonly lines: ReadonlyArray<string> }

export type FromHost =
  /** No server answers yet, and it will keep trying. */
  | { readonly kind: "waiting"; readonly why: string }
  | { readonly kind: "joined"; readonly controller: Address }
  /** It is done with the oldest `output`. */
  | { readonly kind: "printed" }
  | { readonly kind: "ended"; readonly ending: Ending }

/** The signals by which people and schedulers ask a job to end. */
export const RETIRING_SIGNALS = ["SIGTERM", "SIGUSR1", "SIGUSR2"] as const
