/** The messages between a host and its parent, over Node's IPC channel. No other process can read the secret there. */
import type { Address, Route } from "../Carrier.ts"
import type { Ending, JoinRequest } from "../endpoint/MemberEndpoint.ts"
import type { Guest } from "../threads/messages.ts"

export type OutputStream = "stdout" | "stderr"

/** A host's start-up configuration: all that it needs to join. Its parent sends this first. */
export interface Brief extends JoinRequest {
  readonly route: Route
  /** The controller's `silence`, if it is known before dialling, so that an unresponsive broker is noticed in time. */
  readonly silenceMillis?: number | undefined
  /** When its wall time ends, in milliseconds since 1970. */
  readonly deadline?: number | undefined
  /** The replica whose child the host is, if any. The host tells the cluster when that has died. */
  readonly parent?: Address | undefined
  /** Does not forward output to the controller, whatever the cluster's setting. */
  readonly quiet?: boolean | undefined
  /** Where the program's modules are on this machine. */
  readonly codeRoot?: string | undefined
  /** For a self-started host: the module-loading flags of its supervisor, such as `--import`. */
  readonly loaders?: ReadonlyArray<string> | undefined
  /** For a self-started host: the command of its workers, if they are in another language. */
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
  /** The oldest `output` that was not yet confirmed has been printed. */
  | { readonly kind: "printed" }
  | { readonly kind: "ended"; readonly ending: Ending }

/** The signals by which people and schedulers ask a job to end. */
export const RETIRING_SIGNALS = ["SIGTERM", "SIGUSR1", "SIGUSR2"] as const
