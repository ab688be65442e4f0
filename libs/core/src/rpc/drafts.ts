/**
 * Answers wait for the end of the turn, to leave as one batch. But users' code may come first, and keep the thread for
 * any time. So they are also copied to a draft, which another thread sends if the batch does not leave in time.
 *
 * A draft is a `Frame.Draft`, which gives its position in the bytes of the session, and then the first frames of the
 * batch that begins there. The whole batch is always sent too. So a draft may come early, late, twice or never, by any
 * way, and the receiver handles each byte the first time that it has all those before it.
 */
import { Frame } from "../codec/format.ts"
import type { FrameWriter } from "./frames.ts"
import type { Draft, FrameBatch } from "./Port.ts"

/** The version of the protocol that brought drafts. */
export const DRAFTS_SINCE = 2

/** MessagePack's array of two, with the position as a 64-bit float. */
const header = Buffer.from([0x92, Frame.Draft, 0xcb, 0, 0, 0, 0, 0, 0, 0, 0])
const POSITION_AT = 3

const isDraft = (frames: Uint8Array): boolean => frames[1] === Frame.Draft && frames.length >= header.length

/** Keeps a draft level with what a session has written. */
export class DraftWriter {
  readonly #draft: Draft
  /** How much of the batch in hand the draft has. */
  #copied = 0

  constructor(draft: Draft) {
    this.#draft = draft
  }

  /** False if the draft cannot hold the batch, which begins at that position. */
  update(writer: FrameWriter, position: number): boolean {
    if (writer.hasBuffers) return false
    if (this.#copied === 0) {
      header.writeDoubleBE(position, POSITION_AT)
      this.#draft.append(header, 0, header.length)
    }
    const start = writer.start + this.#copied
    this.#copied = writer.length
    return this.#draft.append(writer.bytes.buffer, start, writer.at)
  }

  /** The batch has left. */
  discard(): void {
    if (this.#copied > 0) this.#draft.discard()
    this.#copied = 0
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
      if (position >= (this.#early?.position ?? 0)) this.#early = { draft: batch, position }
    } else {
      const position = this.#received
      this.#received += frames.length
      this.#handleRest(batch, position)
    }
    const early = this.#early
    if (!early || early.position > this.#handled) return
    this.#early = undefined
    this.#handleRest(early.draft, early.position - header.length)
  }

  /** `position` is that of the batch's first byte. */
  #handleRest(batch: FrameBatch, position: number): void {
    const start = this.#handled - position
    if (start >= batch.frames.length) return
    this.#handled = position + batch.frames.length
    this.#handle(batch, start)
  }
}
