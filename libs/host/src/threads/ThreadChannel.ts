/**
 * One end of the way between two threads, for batches and for other messages, all in order. They are posted to a port.
 * Once a sender has sent much, its small batches go through a `Ring` instead, and it posts only to wake the reader.
 *
 * Waking a thread costs several times as much as a call. So a reader lingers: it looks at the ring in each turn of its
 * event loop for a moment longer, as long as that pays.
 *
 * Invariant: the ring is read before each posted message, and is written only once all of those have been come to.
 */
import { type MessagePort, receiveMessageOnPort, type Worker } from "node:worker_threads"
import type { FrameBatch, WorkerId } from "#core/wire"
import { Linger } from "./Linger.ts"
import { Ring } from "./Ring.ts"

/** Each pair of threads could have two rings, so only a sender of this many batches gets one. */
const BATCHES_BEFORE_RING = 64

/** Below this size, copying frames is faster than transferring their buffer. */
const MIN_MOVED_BYTES = 16 * 1024

type PostedBatch = readonly [peer: WorkerId, frames: FrameBatch["frames"], buffers: FrameBatch["buffers"]]

/** Beside batches and messages: the ring that the sender has made, and null to have the reader look at that. */
type Posted<Message> = PostedBatch | Message | SharedArrayBuffer | null

/** `peer` is the addressee on the way to a thread that passes batches on, and the sender otherwise. */
export interface ChannelListener<Message> {
  batch(peer: WorkerId, batch: FrameBatch): void
  message(message: Message): void
}

/** Its messages are plain objects. */
export class ThreadChannel<Sent extends object, Received extends object> {
  readonly #port: MessagePort | Worker
  readonly #linger = new Linger()
  #listener!: ChannelListener<Received>
  #outgoing: Ring | undefined
  #incoming: Ring | undefined
  #batchesBeforeRing = BATCHES_BEFORE_RING
  /** What was posted beside the outgoing ring. */
  #posts = 0

  constructor(port: MessagePort | Worker) {
    this.#port = port
  }

  /** Called once. */
  listen(listener: ChannelListener<Received>): void {
    this.#listener = listener
    this.#port.on("message", this.#take)
  }

  /** The batch's memory may be moved. */
  send(peer: WorkerId, { frames, buffers }: FrameBatch): void {
    const ring = this.#outgoing
    if (ring && buffers.length === 0 && frames.length < MIN_MOVED_BYTES && ring.postsRead === this.#posts) {
      if (ring.write(peer, frames)) return ring.wake() ? this.#port.postMessage(null) : undefined
    }
    const moved = buffers.filter((buffer) => buffer instanceof ArrayBuffer)
    if (frames.length >= MIN_MOVED_BYTES) moved.push(frames.buffer as ArrayBuffer)
    this.#post([peer, frames, buffers], moved)
    if (!ring && --this.#batchesBeforeRing === 0) this.#openRing()
  }

  tell(message: Sent): void {
    this.#post(message)
  }

  /** For a `MessagePort` whose other thread has ended: first hands over all that it had sent. */
  close(): void {
    const port = this.#port as MessagePort
    for (let last = receiveMessageOnPort(port); last; last = receiveMessageOnPort(port)) this.#take(last.message)
    this.#incoming?.read(this.#deliver)
    port.close()
  }

  #post(posted: PostedBatch | Sent, moved?: Array<ArrayBuffer>): void {
    this.#port.postMessage(posted, moved)
    if (this.#outgoing) this.#posts = (this.#posts + 1) | 0
  }

  #openRing(): void {
    this.#outgoing = new Ring()
    this.#port.postMessage(this.#outgoing.memory)
  }

  readonly #take = (posted: Posted<Received>): void => {
    if (posted === null) return this.#look()
    if (posted instanceof SharedArrayBuffer) return void (this.#incoming = new Ring(posted))
    this.#incoming?.read(this.#deliver)
    this.#incoming?.countPost()
    if (Array.isArray(posted)) this.#listener.batch(posted[0], { frames: posted[1], buffers: posted[2] })
    else this.#listener.message(posted as Received)
  }

  readonly #deliver = (peer: WorkerId, frames: Uint8Array): void => this.#listener.batch(peer, { frames, buffers: [] })

  readonly #look = (): void => {
    const ring = this.#incoming!
    const linger = this.#linger
    const hasRecords = !ring.isEmpty
    if (linger.isOn) linger.looked(performance.now(), hasRecords)
    try {
      if (hasRecords) ring.read(this.#deliver)
    } finally {
      if (hasRecords) linger.begin(performance.now())
      if (linger.isOn || !ring.sleep()) setImmediate(this.#look)
    }
  }
}
