/** What passes between a worker's thread, its parent (the thread that started it) and its neighbours. */
import type { MessagePort } from "node:worker_threads"
import type { FrameBatch, Loss, Signal, WorkerId, WorkerSettings } from "tutti/plugin/wire"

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
    readonly directory: string | undefined
  }
}

/** A worker in another language. Its thread starts the process, and speaks for it. */
export interface Guest {
  readonly command: ReadonlyArray<string>
  /** How many workers share its machine's CPUs, itself included. */
  readonly sharers: number
}

/** What a thread tells its parent of its guest: the process while that runs, and why it ended if that is a loss. */
export interface GuestReport {
  readonly pid: number | undefined
  readonly loss?: Loss | undefined
}

/** A direct way to another worker of the same process. */
export interface Neighbour {
  readonly id: WorkerId
  readonly port: MessagePort
  readonly progress: SharedArrayBuffer
}

/** A batch with its far end: the addressee on the way to the parent, and the sender otherwise. */
export type PostedBatch = readonly [peer: WorkerId, frames: FrameBatch["frames"], buffers: FrameBatch["buffers"]]

/** A signal for a worker that is no neighbour. `question` is 0 where no answer is wanted. */
export interface SignalRequest {
  readonly to: WorkerId
  readonly signal: Signal
  readonly question: number
}

export interface SignalAnswer {
  readonly question: number
  readonly started: number
}

export const isPostedBatch = (message: unknown): message is PostedBatch => Array.isArray(message)

/** Below this size, copying frames is faster than moving them. */
const MIN_MOVED_BYTES = 16 * 1024

/** Posts a batch, and moves its memory where that pays. */
export const post = (port: Pick<MessagePort, "postMessage">, peer: WorkerId, { frames, buffers }: FrameBatch): void => {
  const moved = buffers.filter((buffer) => buffer instanceof ArrayBuffer)
  if (frames.length >= MIN_MOVED_BYTES) moved.push(frames.buffer as ArrayBuffer)
  port.postMessage([peer, frames, buffers] satisfies PostedBatch, moved)
}
