/**
 * Frames on their way from one thread to another, in memory that the two share. It has one writer and one reader.
 *
 *     ring:    bytes written | bytes read | is awake | posts read | records ...
 *     record:  length | peer | bytes, padded to a multiple of 8
 *
 * The counts of bytes have 32 bits, and wrap around. A record that would pass the end lies at the start instead.
 *
 * Invariant: while the ring has records, it is marked awake, or the one who saw it otherwise is about to mark it. Whoever
 * marks it has the reader look.
 */
import type { WorkerId } from "#core/wire"

/** Each is in a cache line of its own, since the two threads write to them by turns. */
const [WRITTEN, READ, IS_AWAKE, POSTS_READ] = [0, 16, 32, 48]
const HEADER_BYTES = 256

/** A power of two, so that it divides the range of the counts. */
const CAPACITY_BYTES = 64 * 1024

/** The length and the peer. Bytes that are aligned to 8 are copied a word at a time. */
const PREFIX_BYTES = 8

/** In the place of a length: the next record is at the start. */
const WRAPS = -1

const sizeOf = (length: number): number => PREFIX_BYTES + ((length + 7) & ~7)

export class Ring {
  readonly memory: SharedArrayBuffer
  readonly #cells: Int32Array
  readonly #prefixes: Int32Array
  readonly #bytes: Uint8Array

  constructor(memory = new SharedArrayBuffer(HEADER_BYTES + CAPACITY_BYTES)) {
    this.memory = memory
    this.#cells = new Int32Array(memory)
    this.#prefixes = new Int32Array(memory, HEADER_BYTES)
    this.#bytes = new Uint8Array(memory, HEADER_BYTES)
  }

  get isEmpty(): boolean {
    return Atomics.load(this.#cells, WRITTEN) === this.#cells[READ]
  }

  /** How many of the messages that were posted beside the ring its reader has come to. */
  get postsRead(): number {
    return Atomics.load(this.#cells, POSTS_READ)
  }

  countPost(): void {
    Atomics.add(this.#cells, POSTS_READ, 1)
  }

  /** False, with nothing written, if there is no room. */
  write(peer: WorkerId, frames: Uint8Array): boolean {
    const written = this.#cells[WRITTEN]!
    const size = sizeOf(frames.length)
    const end = written & (CAPACITY_BYTES - 1)
    const skipped = end + size > CAPACITY_BYTES ? CAPACITY_BYTES - end : 0
    if (((written - Atomics.load(this.#cells, READ)) | 0) + skipped + size > CAPACITY_BYTES) return false
    if (skipped > 0) this.#prefixes[end >> 2] = WRAPS
    const at = skipped > 0 ? 0 : end
    this.#prefixes[at >> 2] = frames.length
    this.#prefixes[(at >> 2) + 1] = peer
    this.#bytes.set(frames, at + PREFIX_BYTES)
    Atomics.store(this.#cells, WRITTEN, written + skipped + size)
    return true
  }

  /** Hands over a copy of each record that is there now. */
  read(deliver: (peer: WorkerId, frames: Uint8Array) => void): void {
    const written = Atomics.load(this.#cells, WRITTEN)
    while (this.#cells[READ] !== written) {
      const read = this.#cells[READ]!
      const end = read & (CAPACITY_BYTES - 1)
      const skipped = this.#prefixes[end >> 2] === WRAPS ? CAPACITY_BYTES - end : 0
      const at = skipped > 0 ? 0 : end
      const length = this.#prefixes[at >> 2]!
      const peer = this.#prefixes[(at >> 2) + 1]!
      const frames = this.#bytes.slice(at + PREFIX_BYTES, at + PREFIX_BYTES + length)
      Atomics.store(this.#cells, READ, read + skipped + sizeOf(length))
      deliver(peer, frames)
    }
  }

  /** Marks the ring as awake. True if it was not, so that the reader must be told to look. */
  wake(): boolean {
    return Atomics.exchange(this.#cells, IS_AWAKE, 1) === 0
  }

  /** The reader looks no more until it is told to. False if it must go on, since a record came meanwhile. */
  sleep(): boolean {
    Atomics.store(this.#cells, IS_AWAKE, 0)
    return this.isEmpty || !this.wake()
  }
}
