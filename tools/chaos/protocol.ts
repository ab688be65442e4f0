/** What passes between the tool and the programs that it runs. A program's load ends when its stdin closes. */

/** The label of the host that is never lost. */
export const SPARED = "spared"

/** Twice the time that a server may be down. Work that takes longer hangs. */
export const HANG_MILLIS = 120_000

/** The program's argument, as JSON. */
export interface Plan {
  readonly seed: number
  readonly url: string
  readonly workers: number
  readonly directory: string
  readonly silenceMillis: number
  readonly sampleMillis: number
}

/** One long-lived node, just after a collection. */
export interface Usage {
  readonly heapMiB: number
  readonly processMiB: number
  readonly descriptors: number
}

export interface Sample {
  readonly controller: Usage
  readonly worker: Usage
  /** On all nodes together. */
  readonly handles: number
}

/** How often each kind of work gave the right result, and how often it failed with the loss of a worker. */
export type Tally = Record<string, { right: number; lost: number }>

/** A line of the program's stdout, as JSON. */
export type Report =
  | { readonly kind: "ready" }
  | { readonly kind: "sample"; readonly sample: Sample }
  | { readonly kind: "left"; readonly host: string; readonly reason: string }
  | { readonly kind: "client done"; readonly tally: Tally }
  | { readonly kind: "done"; readonly tally: Tally; readonly handles: number }
