/**
 * What a reliable stream carries: batches, each with its sender and addressee. Numbers are 32 bits, little-endian.
 *
 *     from | to | bytes of frames | count of buffers | bytes of each buffer ... | frames | buffers ...
 */
import type { FrameBatch, WorkerId } from "tutti/plugin"

const HEADER_BYTES = 16

/** Far more buffers than a real batch has. It bounds what a corrupt header alone can make us allocate. */
const MAX_BUFFERS = 2 ** 24

/** Encodes a batch as parts to write to a stream. The parts share the batch's memory. */
export const writeBatch = (from: WorkerId, to: WorkerId, { frames, buffers }: FrameBatch): Array<Uint8Array> => {
  const header = Buffer.allocUnsafe(HEADER_BYTES + 4 * buffers.length)
  header.writeUInt32LE(from, 0)
  header.writeUInt32LE(to, 4)
  header.writeUInt32LE(frames.length, 8)
  header.writeUInt32LE(buffers.length, 12)
  const parts = [header, frames]
  for (const [index, buffer] of buffers.entries()) {
    header.writeUInt32LE(buffer.byteLength, HEADER_BYTES + 4 * index)
    parts.push(new Uint8Array(buffer))
  }
  return parts
}

/** Reassembles batches from a stream's bytes. Each byte is copied once, into memory that the addressee will own. */
export class BatchReader {
  readonly #deliver: (from: WorkerId, to: WorkerId, batch: FrameBatch) => void
  readonly #header = Buffer.alloc(HEADER_BYTES)
  #sizes: Buffer | undefined
  #frames: Uint8Array | undefined
  #buffers: Array<ArrayBuffer> = []
  /** The part that is being filled. */
  #part: Uint8Array = this.#header
  #filled = 0
  #broken = false

  constructor(deliver: (from: WorkerId, to: WorkerId, batch: FrameBatch) => void) {
    this.#deliver = deliver
  }

  /**
   * Takes the next bytes. Returns false once a header has asked for more than can be allocated, which ends the stream.
   */
  read(bytes: Uint8Array): boolean {
    for (let at = 0; !this.#broken; ) {
      const taken = Math.min(bytes.length - at, this.#part.length - this.#filled)
      this.#part.set(bytes.subarray(at, at + taken), this.#filled)
      at += taken
      this.#filled += taken
      if (this.#filled < this.#part.length) return true
      this.#filled = 0
      this.#part = this.#nextPart()
    }
    return false
  }

  #nextPart(): Uint8Array {
    const count = this.#header.readUInt32LE(12)
    if (count > 0 && !this.#sizes) {
      this.#broken = count > MAX_BUFFERS
      this.#sizes = Buffer.from(this.#allocate(4 * count))
      return this.#sizes
    }
    if (!this.#frames) {
      this.#frames = new Uint8Array(this.#allocate(this.#header.readUInt32LE(8)))
      return this.#frames
    }
    if (this.#sizes && this.#buffers.length < count) {
      const buffer = this.#allocate(this.#sizes.readUInt32LE(4 * this.#buffers.length))
      this.#buffers.push(buffer)
      return new Uint8Array(buffer)
    }
    const batch = { frames: this.#frames, buffers: this.#buffers }
    this.#sizes = this.#frames = undefined
    this.#buffers = []
    this.#deliver(this.#header.readUInt32LE(0), this.#header.readUInt32LE(4), batch)
    return this.#header
  }

  #allocate(bytes: number): ArrayBuffer {
    try {
      if (!this.#broken) return new ArrayBuffer(bytes)
    } catch {
      this.#broken = true
    }
    return new ArrayBuffer(0)
  }
}
