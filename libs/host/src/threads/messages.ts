/** The messages between a worker's thread, its parent, and its neighbours: the other workers of the same process. */
import type { MessagePort } from "node:worker_threads"
import type { FrameBatch, Loss, Signal, WorkerId, WorkerSettings } from "#core/wire"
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

/** A batch on a message port. `peer` is the addressee on the way to the parent, and the sender otherwise. */
export type PostedBatch = readonly [peer: WorkerId, frames: FrameBatch["frames"], buffers: FrameBatch["buffers"]]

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

export const isPostedBatch = (message: unknown): message is PostedBatch => Array.isArray(message)

/** Below this size, copying frames is faster than transferring their buffer. */
const MIN_MOVED_BYTES = 16 * 1024

/** Posts a batch, and transfers its memory where that is faster than a copy. */
export const post = (port: Pick<MessagePort, "postMessage">, peer: WorkerId, { frames, buffers }: FrameBatch): void => {
  const moved = buffers.filter((buffer) => buffer instanceof ArrayBuffer)
  if (frames.length >= MIN_MOVED_BYTES) moved.push(frames.buffer as ArrayBuffer)
  port.postMessage([peer, frames, buffers] satisfies PostedBatch, moved)
}
