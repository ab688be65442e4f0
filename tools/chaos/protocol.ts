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
  /** The one that takes the sample. */
  readonly program: Usage
  readonly worker: Usage
  /** On all nodes together. */
  readonly handles: number
}

/** How often each kind of work gave the right result, how often it failed with the loss of a worker, and its longest wait. */
export type Tally = Record<string, { right: number; lost: number; longestSeconds: number }>

/** A line of the program's stdout, as JSON. */
export type Report =
  | { readonly kind: "ready" }
  | { readonly kind: "sample"; readonly sample: Sample }
  | { readonly kind: "left"; readonly host: string; readonly reason: string }
  /** A node that a program has seen, with its process. */
  | { readonly kind: "node"; readonly id: number; readonly pid: number }
  /** A coordinator that has answered. `since` tells apart the terms of one process. */
  | {
      readonly kind: "coordinator"
      readonly run: string
      readonly epoch: number
      readonly pid: number
      readonly since: number
    }
  /** A durable counter has acknowledged that count. */
  | { readonly kind: "counted"; readonly key: string; readonly count: number }
  | { readonly kind: "client done"; readonly tally: Tally }
  | { readonly kind: "done"; readonly tally: Tally; readonly handles: number }
