/** The messages between a worker's thread, its parent, and its neighbours: the other workers of the same process. */
import type { MessagePort } from "node:worker_threads"
import type { Loss, Signal, WorkerId, WorkerSettings } from "#core/wire"
import type { LinkSettings } from "../links/realLinks.ts"

/** The `workerData` of a worker's thread. */
export interface ThreadData {
  readonly tuttiWorker: {
    readonly id: WorkerId
    readonly settings: WorkerSettings
    readonly progress: SharedArrayBuffer
    readonly parent: MessagePort
    /** Whether the controller is a thread of this process. */
    readonly nearController: boolean
    /** Carries `Neighbour`s. It is a port of its own so that it can be read ahead of the frames. */
    readonly introductions: MessagePort
    readonly guest: Guest | undefined
    readonly links: LinkSettings | undefined
    readonly directory: string | undefined
  }
}

/** A guest is the process of a worker in another language. A worker thread starts it, and is its adapter. */
export interface Guest {
  readonly command: ReadonlyArray<string>
  /** How many workers share its machine's CPUs, itself included. */
  readonly sharers: number
}

/** What a thread tells its parent about its guest: the process id while it runs, and the cause if it died. */
export interface GuestReport {
  readonly pid: number | undefined
  readonly loss?: Loss | undefined
}

/** A direct channel to another worker of the same process, with that worker's shared progress. */
export interface Neighbour {
  readonly id: WorkerId
  readonly port: MessagePort
  readonly progress: SharedArrayBuffer
}

/** A signal for a node that is not a neighbour. `question` numbers the request, and is 0 if no answer is wanted. */
export interface SignalRequest {
  readonly to: WorkerId
  readonly signal: Signal
  readonly question: number
}

/** A page of the sender's, for a custodian to watch. */
export interface EntrustedPage {
  readonly page: SharedArrayBuffer
}

export interface SignalAnswer {
  readonly question: number
  readonly started: number
}

/** What a worker's thread says to its parent, beside batches. */
export type ToParent = SignalRequest | GuestReport | EntrustedPage

/** What it hears from its parent or a neighbour, beside batches. */
export type ToThread = SignalAnswer | EntrustedPage
