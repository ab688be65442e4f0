/**
 * Answers wait for the end of the turn, to leave as one batch. But users' code may come first, and keep the thread for
 * any time. So they are also copied to a draft, which another thread sends if the batch does not leave in time.
 *
 * A draft holds the beginning of a batch. It is a `Frame.Draft`, which gives that batch's position in the bytes of the
 * session's frames, and then parts. Each is some frames or one buffer, after 32 bits that hold twice its length, plus 1
 * for a buffer. The last part may be cut off.
 *
 * The whole batch is always sent too. So a draft may come early, late, twice or never, by any way, and the receiver
 * handles each frame the first time that it has all those before it.
 */
import { Frame } from "../codec/format.ts"
import type { FrameWriter } from "./frames.ts"
import type { Draft, FrameBatch } from "./Port.ts"

/** The version of the protocol that brought drafts. */
export const DRAFTS_SINCE = 2

/** MessagePack's array of two, with the position as a 64-bit float. */
const header = Buffer.from([0x92, Frame.Draft, 0xcb, 0, 0, 0, 0, 0, 0, 0, 0])
const POSITION_AT = 3

const prefix = new Uint8Array(4)

/** A larger buffer is worth a message of its own. */
const MAX_DRAFTED_BUFFER_BYTES = 32 * 1024

const isDraft = (frames: Uint8Array): boolean => frames[1] === Frame.Draft && frames.length >= header.length

/** The batch that a draft's whole parts make. */
const batchOf = (draft: Uint8Array): FrameBatch => {
  const view = new DataView(draft.buffer, draft.byteOffset, draft.length)
  const frames: Array<Uint8Array> = []
  const buffers: Array<ArrayBuffer> = []
  for (let at = header.length; at + prefix.length <= draft.length; ) {
    const tag = view.getUint32(at, true)
    const start = at + prefix.length
    at = start + (tag >>> 1)
    if (at > draft.length) break
    if (tag & 1) buffers.push(new Uint8Array(draft.subarray(start, at)).buffer)
    else frames.push(draft.subarray(start, at))
  }
  return { frames: new Uint8Array(Buffer.concat(frames)), buffers }
}

/** Keeps a draft level with what a session has written. */
export class DraftWriter {
  readonly #draft: Draft
  /** How much of the batch in hand the draft has. */
  #copied = 0
  #copiedBuffers = 0

  constructor(draft: Draft) {
    this.#draft = draft
  }

  /** False if the draft cannot hold the batch, which begins at that position. */
  update(writer: FrameWriter, position: number): boolean {
    if (this.#copied === 0) {
      header.writeDoubleBE(position, POSITION_AT)
      this.#draft.append(header, 0, header.length)
    }
    const start = writer.start + this.#copied
    this.#copied = writer.length
    const { buffers } = writer
    while (this.#copiedBuffers < buffers.length) {
      const buffer = buffers[this.#copiedBuffers++]!
      if (!(buffer instanceof ArrayBuffer) || buffer.byteLength > MAX_DRAFTED_BUFFER_BYTES) return false
      this.#appendPart(new Uint8Array(buffer), 0, buffer.byteLength, 1)
    }
    return this.#appendPart(writer.bytes.buffer, start, writer.at, 0)
  }

  /** The batch has left. */
  discard(): void {
    if (this.#copied > 0) this.#draft.discard()
    this.#copied = this.#copiedBuffers = 0
  }

  #appendPart(bytes: Uint8Array, start: number, end: number, kind: 0 | 1): boolean {
    const tag = 2 * (end - start) + kind
    for (let at = 0; at < prefix.length; at++) prefix[at] = tag >>> (8 * at)
    return this.#draft.append(prefix, 0, prefix.length) && this.#draft.append(bytes, start, end)
  }
}

/** Takes a peer's batches and drafts, and has each frame handled once, in order. */
export class DraftReader {
  readonly #handle: (batch: FrameBatch, start: number) => void
  /** Positions: where the next batch begins, and up to where the frames have been handled. */
  #received = 0
  #handled = 0
  /** The latest draft that has overtaken a batch. The batches of earlier ones are on their way. */
  #early: { readonly draft: FrameBatch; readonly position: number } | undefined

  constructor(handle: (batch: FrameBatch, start: number) => void) {
    this.#handle = handle
  }

  accept(batch: FrameBatch): void {
    const { frames } = batch
    if (isDraft(frames)) {
      const position = new DataView(frames.buffer, frames.byteOffset).getFloat64(POSITION_AT)
      if (position >= (this.#early?.position ?? 0)) this.#early = { draft: batchOf(frames), position }
    } else {
      const position = this.#received
      this.#received += frames.length
      this.#handleRest(batch, position)
    }
    const early = this.#early
    if (!early || early.position > this.#handled) return
    this.#early = undefined
    this.#handleRest(early.draft, early.position)
  }

  /** `position` is that of the batch's first byte. */
  #handleRest(batch: FrameBatch, position: number): void {
    const start = this.#handled - position
    if (start >= batch.frames.length) return
    this.#handled = position + batch.frames.length
    this.#handle(batch, start)
  }
}
