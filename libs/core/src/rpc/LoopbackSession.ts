/**
 * A node's session with itself. Its frames wait here as objects until the run loop has them read. They are
 * never read during `write`, so a request returns before its answer comes, as it does on any other session.
 */

import { Deque } from "../base/Deque.ts"
import type { WorkerId } from "../base/ids.ts"
import { Payload } from "../codec/Payload.ts"
import { type Fields, FrameReader } from "./frames.ts"
import { RpcSession, type SessionOwner } from "./RpcSession.ts"

/** What `copyOf` gives for a field that only the codec can copy. */
const NEEDS_CODEC = Symbol("needs the codec")

/** The fields of the protocol's own messages are no deeper. */
const MAX_DEPTH = 4

/** A larger value goes through the codec, which holds its frame to `limits.frameBytes`. */
const MAX_SHARED_BYTES = 64 * 1024

/** Copies plain data. A serialized value with nothing beside its bytes cannot change, and so needs no copy. */
const copyOf = (value: unknown, depth: number): unknown => {
  if (typeof value !== "object") return typeof value === "function" || typeof value === "symbol" ? NEEDS_CODEC : value
  if (value === null) return value
  if (value instanceof Payload)
    return value.attachments.length === 0 && value.size <= MAX_SHARED_BYTES ? value : NEEDS_CODEC
  if (depth === MAX_DEPTH) return NEEDS_CODEC
  if (Array.isArray(value)) {
    const items = value.map((item) => copyOf(item, depth + 1))
    return items.includes(NEEDS_CODEC) ? NEEDS_CODEC : items
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return NEEDS_CODEC
  const fields: Record<string, unknown> = { ...value }
  for (const key in fields) {
    fields[key] = copyOf(fields[key], depth + 1)
    if (fields[key] === NEEDS_CODEC) return NEEDS_CODEC
  }
  return fields
}

const needsCodec = ({ first, second, third, fourth }: Fields): boolean =>
  first === NEEDS_CODEC || second === NEEDS_CODEC || third === NEEDS_CODEC || fourth === NEEDS_CODEC

export class LoopbackSession extends RpcSession {
  readonly #frames = new Deque<Fields>()
  readonly #onWrite: () => void

  constructor(owner: SessionOwner, id: WorkerId, version: number, onWrite: () => void) {
    super(owner, id, version)
    this.#onWrite = onWrite
  }

  /** Frames that wait to be read. */
  get unread(): number {
    return this.#frames.size
  }

  override write(type: number, id: number, first?: unknown, second?: unknown, third?: unknown, fourth?: unknown): void {
    if (!this.isOpen) return
    const frame = {
      type,
      id,
      first: copyOf(first, 0),
      second: copyOf(second, 0),
      third: copyOf(third, 0),
      fourth: copyOf(fourth, 0),
    }
    if (needsCodec(frame)) {
      this.writer.frame(type, id, first, second, third, fourth)
      this.#frames.push(this.#readBack())
    } else this.#frames.push(frame)
    this.#onWrite()
  }

  /** Handles the frames that are here now, and not those that they cause. It throws where one breaks the protocol. */
  read(): void {
    for (let left = this.#frames.size; left > 0; left--) {
      const frame = this.#frames.shift()
      if (this.isOpen) this.handle(frame)
    }
  }

  /** Gives the receiver buffers and handles of its own, by the same rules as another node gets them. */
  #readBack(): Fields {
    const copy = new FrameReader(this.writer.take(), this.owner)
    copy.next()
    return copy
  }
}
