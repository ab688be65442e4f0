/** The messages between a replica's main thread and its candidate thread. */
import type { Limits } from "tutti/plugin"
import type { Address } from "#host/carrier"
import type { CandidateSettings } from "#host/replicas"
import type { Config } from "../config/Config.ts"

/** What the thread is started with. */
export interface CandidateData extends CandidateSettings, Pick<Config, "replace" | "startTimeoutMillis"> {
  /** What this copy of the program calls itself in elections. */
  readonly copy: string
  readonly store: { readonly kind: string; readonly settings: unknown }
  readonly limits: Limits
  /** Where relative paths start. */
  readonly directory: string
}

/** Gives up the lease and ends the thread. The replica that was at `address` has left the cluster. */
export interface Stop {
  readonly address: Address | undefined
}

export type FromCandidate =
  /** The store has a lease, of this run, and the cluster's name is nobody else's. It is repeated from time to time. */
  | { readonly kind: "ready"; readonly run: string }
  /** A copy that is still starting must not go on. */
  | { readonly kind: "refused"; readonly message: string; readonly isInvalid: boolean }
  | { readonly kind: "warning"; readonly message: string }
