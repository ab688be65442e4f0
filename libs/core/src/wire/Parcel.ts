import type { Handle } from "../handles/Handle.ts"
import { Bytes } from "./Writer.ts"

export type Attachment = ArrayBuffer | SharedArrayBuffer | Handle

export const NO_ATTACHMENTS: ReadonlyArray<Attachment> = []

/** An encoded value, with its binary data and its handles beside it. Nodes store and forward it without decoding it. */
export class Parcel {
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
export type Sealed = undefined | null | boolean | number | string | Parcel

export const sizeOf = (sealed: Sealed): number => (sealed instanceof Parcel ? sealed.size : 0)

/** Lets a value be sent and opened any number of times. */
export const keep = <S extends Sealed>(sealed: S): S => {
  if (sealed instanceof Parcel) sealed.isKept = true
  return sealed
}

/** Like `keep`, for a value that stays long: it also lets go of the larger buffer in which the value arrived. */
export const store = <S extends Sealed>(sealed: S): S => {
  if (sealed instanceof Parcel && sealed.bytes.buffer.length > 2 * (sealed.end - sealed.start)) {
    sealed.bytes = new Bytes(new Uint8Array(sealed.bytes.buffer.subarray(sealed.start, sealed.end)))
    sealed.end -= sealed.start
    sealed.start = 0
  }
  return keep(sealed)
}
