/** One node's copy of a future's large value. */

import { InvalidValue } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { copyOf } from "../../codec/Encoder.ts"
import { type Attachment, isOwnMemory, lentMemory, Payload, store } from "../../codec/Payload.ts"
import type { Memory, Resident } from "../../memory/Memory.ts"
import type { Spilled } from "../../memory/SpillSpace.ts"

/**
 * - `original`: spills, and its readers here get buffers of their own, so that not even a careless one can harm it.
 * - `recomputable`: an original that can be made again, whose readers get its very buffers.
 * - `replica`: was fetched, and is dropped where an original would spill. Its readers get its very buffers.
 */
export type Role = "original" | "recomputable" | "replica"

/** Some of Node's functions refuse shared memory, so a buffer is lent only where that saves much. */
const MIN_LENT_BYTES = 4 * 2 ** 20

/** Decoded objects and strings take about this many times their encoded bytes. */
const DECODED_FACTOR = 3

/** The bytes of each buffer that its fingerprint covers. */
const SAMPLES = 256

const memoryOf = ({ attachments }: Payload) => attachments.filter(isOwnMemory)

/** Shows a change to much of a buffer, as by sorting or scaling it in place, at almost no cost. */
const fingerprintOf = (payload: Payload): number => {
  let hash = 0
  for (const buffer of memoryOf(payload)) {
    hash = (hash * 31 + buffer.byteLength) | 0
    if (buffer.byteLength === 0) continue
    const bytes = new Uint8Array(buffer)
    // An odd step meets each byte of a number in turn.
    const step = Math.floor(bytes.length / SAMPLES) | 1
    for (let at = 0; at < bytes.length; at += step) hash = (hash * 31 + bytes[at]!) | 0
  }
  return hash
}

const mapAttachments = ({ bytes, start, end, attachments }: Payload, each: (it: Attachment) => Attachment): Payload =>
  new Payload(bytes, start, end, attachments.map(each))

const withOwnBuffers = (payload: Payload): Payload =>
  mapAttachments(payload, (it) => (isOwnMemory(it) ? copyOf(new Uint8Array(it)) : it))

const toLent = (attachment: Attachment): Attachment => {
  if (!(attachment instanceof ArrayBuffer) || attachment.byteLength < MIN_LENT_BYTES) return attachment
  const shared = new SharedArrayBuffer(attachment.byteLength)
  new Uint8Array(shared).set(new Uint8Array(attachment))
  lentMemory.add(shared)
  return shared
}

export class Copy implements Resident {
  readonly role: Role
  /** Encoded, with its binary data. */
  readonly size: number
  readonly #memory: Memory
  readonly #node: WorkerId
  readonly #fingerprint: number
  readonly #onGone: () => void
  #payload: Payload | undefined
  #spilled: Spilled | undefined
  /** Present while readers here keep what they have decoded. It has them let go. */
  #unload: (() => void) | undefined

  /** An original throws `LimitExceeded` where there is no room for it, unless it `isHereAlready`. */
  constructor(
    memory: Memory,
    node: WorkerId,
    role: Role,
    payload: Payload,
    isHereAlready: boolean,
    onGone: () => void,
  ) {
    this.role = role
    this.size = memoryOf(payload).reduce((sum, { byteLength }) => sum + byteLength, payload.end - payload.start)
    this.#memory = memory
    this.#node = node
    this.#fingerprint = fingerprintOf(payload)
    this.#onGone = onGone
    if (isHereAlready) memory.seekRoom(this, this.size)
    else memory.demandRoom(this, this.size)
    this.#payload = store(payload)
    memory.hold(this, this.size)
  }

  get isIntact(): boolean {
    this.#discardIfChanged()
    return this.#payload !== undefined || this.#spilled !== undefined
  }

  /** For the readers here, who decode it once and share that until `unload` is called. */
  open(unload: () => void): Payload {
    const payload = this.#load()
    const isLent = this.#memory.isWorker && memoryOf(payload).some((it) => it instanceof SharedArrayBuffer)
    const isShared = this.role !== "original" || isLent
    const encoded = payload.end - payload.start
    const bytes = this.size + DECODED_FACTOR * encoded + (isShared ? 0 : this.size - encoded)
    this.#memory.seekRoom(this, bytes)
    this.#memory.hold(this, bytes)
    this.#unload = unload
    return isShared ? mapAttachments(payload, (it) => it) : withOwnBuffers(payload)
  }

  /** For another node, to be sent once. A value that is on disk stays there. */
  give(): Payload {
    this.#discardIfChanged()
    this.#memory.touch(this)
    return this.#payload ? withOwnBuffers(this.#payload) : this.#readBack()
  }

  /** For a thread of this process. The large buffers move to shared memory, which both then use. */
  lend(): Payload {
    const payload = this.#load()
    const lent = store(mapAttachments(payload, toLent))
    if (lent.size === payload.size) this.#memory.touch(this)
    else {
      this.#leaveMemory()
      this.#payload = lent
      this.#memory.hold(this, this.size)
    }
    return lent
  }

  touch(): void {
    this.#memory.touch(this)
  }

  evict(): void {
    if (this.role === "replica") return this.release()
    this.#discardIfChanged()
    if (this.#payload) this.#spilled ??= this.#memory.spill(this.#payload)
    this.#leaveMemory()
  }

  release(): void {
    this.#leaveMemory()
    this.#spilled?.free()
    this.#spilled = undefined
    this.#onGone()
  }

  #leaveMemory(): void {
    this.#payload = undefined
    this.#memory.drop(this)
    this.#unload?.()
    this.#unload = undefined
  }

  /** What a reader has changed goes to nobody else. The readers here keep it, and it counts until they let go. */
  #discardIfChanged(): void {
    if (this.#payload && fingerprintOf(this.#payload) !== this.#fingerprint) this.#payload = undefined
  }

  #load(): Payload {
    this.#discardIfChanged()
    if (this.#payload) return this.#payload
    if (this.#spilled) this.#memory.seekRoom(this, this.size)
    this.#payload = store(this.#readBack())
    this.#memory.hold(this, this.size)
    return this.#payload
  }

  #readBack(): Payload {
    if (!this.#spilled) {
      const message = `A reader has changed or transferred the value of a future on worker ${this.#node}. Its readers share it, so change a copy instead.`
      throw new InvalidValue({ message })
    }
    try {
      return this.#spilled.read()
    } catch (cause) {
      const message = `Worker ${this.#node} could not read a spilled value back (${String(cause)}). Check the disk of \`spillDir\`.`
      throw new InvalidValue({ message })
    }
  }
}
