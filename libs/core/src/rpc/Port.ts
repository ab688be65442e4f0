import type { WorkerId } from "../base/ids.ts"
import type { Signal } from "./SharedProgress.ts"

/** The frames that one node has for another in one turn. A transport need not look inside. */
export interface FrameBatch {
  /** MessagePack arrays, one after another. The view covers the whole of its buffer. */
  readonly frames: Uint8Array
  /** The binary data that the frames refer to by position. */
  readonly buffers: ReadonlyArray<ArrayBuffer | SharedArrayBuffer>
}

/** A copy of frames that a node has yet to send. If it is not discarded in time, another thread sends it as a batch. */
export interface Draft {
  /** Adds all of those bytes, or none. Once it has returned false, it takes no more until it is discarded. */
  append(bytes: Uint8Array, start: number, end: number): boolean
  /** Empties it. */
  discard(): void
}

/** One node's way to all the others. */
export interface Port {
  /** Called once, before the first `send`. Batches that arrived earlier are kept until then. */
  listen(receive: (from: WorkerId, batch: FrameBatch) => void): void
  /**
   * Delivers a batch once and in order, and never during this call. The batch is the port's from here on, so its
   * memory may be moved. One for a node that is gone is dropped: the controller tells the sender of the loss.
   */
  send(to: WorkerId, batch: FrameBatch): void
  /**
   * Applies a signal to a worker's shared progress without waiting for that worker's event loop, and passes on what
   * `SharedProgress.apply` returns, never during this call. For a worker that has none, the answer is the signal's ticket.
   */
  signal(to: WorkerId, signal: Signal, answer?: (started: number) => void): void
  /** Makes the one draft for that node. Without drafts, an answer can wait for code that blocks its node. */
  draftFor?(to: WorkerId): Draft | undefined
  /** Whether a `SharedArrayBuffer` sent to that node stays the same memory. */
  sharesMemory(to: WorkerId): boolean
  /** That node has left for good, so what is kept for it can go. */
  forget(node: WorkerId): void
}
