/**
 * What two nodes say to each other about links, on the host's way. A note is a batch with no frames, whose first buffer
 * is JSON. A node that knows no links reads it as an empty batch, and so never answers an `ask`. The other notes go
 * only to a node that has sent one.
 */
import { type FrameBatch, Shape } from "#core/wire"
import { decoder, type Union } from "../endpoint/tagged.ts"

const { integer, optional, string, struct } = Shape

const offer = struct({
  /** Makes the key of this one link from the key of the run. It also names a Unix socket. */
  nonce: string,
  /** Where TLS is spoken. Without it, the socket is a Unix one. */
  tls: optional(struct({ host: string, port: integer(1, 65_535) })),
})

/** How to reach a node that waits for one link. */
export type Offer = Shape.Type<typeof offer>

const notes = {
  ask: { machine: string },
  offer: { offer },
  decline: {},
  /** The frames and the buffers of the batch with that number follow the note. */
  batch: { sequence: integer(0, 2 ** 32 - 1) },
} as const

export type LinkNote = Union<typeof notes>

const decode = decoder(notes)

const utf8 = new TextEncoder()

export const NO_FRAMES: FrameBatch = { frames: new Uint8Array(0), buffers: [] }

export const writeNote = (note: LinkNote, following: FrameBatch["buffers"] = []): FrameBatch => ({
  frames: NO_FRAMES.frames,
  buffers: [utf8.encode(JSON.stringify(note)).buffer, ...following],
})

/** Nothing, if it is malformed or of a later release. */
export const readNote = ({ buffers: [json] }: FrameBatch): LinkNote | undefined => json && decode(new Uint8Array(json))

/** Wraps a batch with its number, without copying it. */
export const numbered = (sequence: number, { frames, buffers }: FrameBatch): FrameBatch =>
  writeNote({ kind: "batch", sequence }, frames.length > 0 ? [frames.buffer, ...buffers] : [])

export const unwrapped = ({ buffers: [, frames, ...buffers] }: FrameBatch): FrameBatch =>
  frames ? { frames: new Uint8Array(frames), buffers } : NO_FRAMES
