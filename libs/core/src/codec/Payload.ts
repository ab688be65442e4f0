import type { Addressable } from "./Addressable.ts"
import { Bytes } from "./Writer.ts"

export type Attachment = ArrayBuffer | SharedArrayBuffer | Addressable

export const NO_ATTACHMENTS: ReadonlyArray<Attachment> = []

/** Shared memory in which threads hold one value together. Unlike a user's own, it is copied whenever it is sent on. */
export const lentMemory = new WeakSet<object>()

/** Whether it is part of a value, as handles and users' shared memory are not. */
export const isOwnMemory = (it: Attachment): it is ArrayBufferLike => it instanceof ArrayBuffer || lentMemory.has(it)

/** An encoded value, with its binary data and its handles beside it. Nodes store and forward it without decoding it. */
export class Payload {
  bytes: Bytes
  start: number
  end: number
  readonly attachments: ReadonlyArray<Attachment>
  /** Whether its buffers must be copied when it is sent or opened. Otherwise they are handed over, once. */
  isKept = false
  /** Bytes, binary data included. */
  readonly size: number

  constructor(bytes: Bytes, start: number, end: number, attachments: ReadonlyArray<Attachment>) {
    this.bytes = bytes
    this.start = start
    this.end = end
    this.attachments = attachments
    this.size = end - start
    for (const attachment of attachments) if (attachment instanceof ArrayBuffer) this.size += attachment.byteLength
  }

  /** Whether sending it gives memory away, so that it can be sent only once. */
  get isMoved(): boolean {
    return !this.isKept && this.size > this.end - this.start
  }
}

/** A value as it was when it was sent. Small primitives cannot change, so they stand for themselves. */
export type Serialized = undefined | null | boolean | number | string | Payload

export const sizeOf = (serialized: Serialized): number => (serialized instanceof Payload ? serialized.size : 0)

/** Lets a value be sent and opened any number of times. */
export const keep = <S extends Serialized>(serialized: S): S => {
  if (serialized instanceof Payload) serialized.isKept = true
  return serialized
}

/** Like `keep`, for a value that stays long: it also lets go of the larger buffer in which the value arrived. */
export const store = <S extends Serialized>(serialized: S): S => {
  if (serialized instanceof Payload && serialized.bytes.buffer.length > 2 * (serialized.end - serialized.start)) {
    serialized.bytes = new Bytes(new Uint8Array(serialized.bytes.buffer.subarray(serialized.start, serialized.end)))
    serialized.end -= serialized.start
    serialized.start = 0
  }
  return keep(serialized)
}
