/** The reliable stream: a stream of bytes each way, over packets that may be lost, repeated and reordered. No I/O. */
import { MIN_PAYLOAD_BYTES } from "./packet.ts"

export interface Segment {
  /** Segments with a payload count from 0. One without has the number of the next that will have one. */
  readonly sequence: number
  /** The sender has every segment before this one. */
  readonly acknowledged: number
  /** The credit: how many unacknowledged bytes the sender will put up with. */
  readonly window: number
  /** The sender wants an acknowledgement now. */
  readonly asks: boolean
  /** The sender has seen a gap, which begins at `acknowledged`. */
  readonly misses: boolean
  /** The largest payload that can reach the sender. It may be rounded down on the way. */
  readonly maxPayloadBytes: number
  readonly payload: ReadonlyArray<Uint8Array>
}

export interface StreamIo {
  /** The largest payload that this end can send and be sent. */
  maxPayloadBytes(): number
  /** In milliseconds. It need move only between ticks. */
  now(): number
  /** The credit to give. */
  window(): number
  /** The most that it ever is. */
  maxWindow(): number
  transmit(segment: Segment): void
  /** The next bytes of the other side's stream. They are good only during the call. */
  deliver(bytes: Uint8Array): void
}

/** The credit of a stream that is new or has been idle. A thousand of them fill half of a NATS server's `max_pending`. */
export const MIN_WINDOW_BYTES = 32 * 1024

/** Credit lapses when unused for this long, so that the receiver may promise the room to others. */
export const CREDIT_MILLIS = 1000

/** Well above the wait for an acknowledgement that found no data to ride on, unless its endpoint was idle. */
const PROBE_MILLIS = 250

/** Bounds the spread of a packet's parts into arguments. */
const MAX_PARTS = 1024

interface Sent {
  readonly payload: ReadonlyArray<Uint8Array>
  readonly bytes: number
}

/**
 * Silence alone never causes a resend, only a probe: a receiver that is merely slow would otherwise be buried in
 * copies. Data goes again when the receiver says that it has seen a gap.
 */
export class ReliableStream {
  readonly #io: StreamIo

  #unsent: Array<Uint8Array> = []
  #firstUnsent = 0
  readonly #inFlight = new Map<number, Sent>()
  #bytesInFlight = 0
  #nextSequence = 0
  #credit = MIN_WINDOW_BYTES
  #theirMaxPayloadBytes = MIN_PAYLOAD_BYTES
  #progressAt: number
  #probedAt = -Infinity
  #resentAt = -Infinity
  #transmittedAt = -Infinity

  #expected = 0
  readonly #early = new Map<number, Uint8Array>()
  #earlyBytes = 0
  #owesAcknowledgement = false
  #hasHeard = false

  constructor(io: StreamIo) {
    this.#io = io
    this.#progressAt = io.now()
  }

  /** Whether the other side has shown that its end is open. */
  get hasHeard(): boolean {
    return this.#hasHeard
  }

  /**
   * The two ends may be on servers with different limits, and a server that is sent too much cuts off all who share the
   * way to it. So payloads are small until the other side has stated its own limit.
   */
  get theirMaxPayloadBytes(): number {
    return this.#theirMaxPayloadBytes
  }

  /** Since when data has waited with none being acknowledged, if any waits. */
  get stalledSince(): number | undefined {
    return this.#inFlight.size > 0 ? this.#progressAt : undefined
  }

  /** Appends to the stream. The parts must not change afterwards. */
  write(parts: ReadonlyArray<Uint8Array>): void {
    if (this.#inFlight.size === 0) {
      const now = this.#io.now()
      if (now - this.#progressAt > CREDIT_MILLIS) this.#credit = MIN_WINDOW_BYTES
      this.#progressAt = now
    }
    for (const part of parts) if (part.length > 0) this.#unsent.push(part)
    this.#flush()
  }

  /** False for a segment that the other side cannot have sent, which changes nothing. */
  receive(segment: Segment): boolean {
    if (segment.acknowledged > this.#nextSequence) return false
    this.#hasHeard = true
    this.#theirMaxPayloadBytes = segment.maxPayloadBytes
    this.#settle(segment)
    for (const bytes of segment.payload) this.#accept(segment.sequence, bytes)
    this.#flush()
    // A report of a gap is never answered with another, or two streams with a gap each would trade them without pause.
    const misses = segment.sequence > this.#expected && !segment.misses
    if (misses || (segment.asks && (this.#owesAcknowledgement || segment.payload.length === 0)))
      this.#transmit(this.#nextSequence, [], false, misses)
    return true
  }

  /** Sends what is due, and something in any case if nothing has been sent for `heartbeatMillis`. */
  tick(heartbeatMillis: number | undefined): void {
    const now = this.#io.now()
    const probes = this.#inFlight.size > 0 && now - Math.max(this.#progressAt, this.#probedAt) >= PROBE_MILLIS
    if (probes) this.#probedAt = now
    const beats = heartbeatMillis !== undefined && now - this.#transmittedAt >= heartbeatMillis
    if (probes || beats || this.#owesAcknowledgement) this.#transmit(this.#nextSequence, [], probes, false)
  }

  #settle({ acknowledged, window, misses }: Segment): void {
    const oldest = this.#nextSequence - this.#inFlight.size
    if (acknowledged < oldest) return
    const now = this.#io.now()
    this.#credit = Math.max(window, MIN_WINDOW_BYTES)
    for (let sequence = oldest; sequence < acknowledged; sequence++) {
      this.#bytesInFlight -= this.#inFlight.get(sequence)!.bytes
      this.#inFlight.delete(sequence)
      this.#progressAt = now
    }
    // Each segment behind a gap reports it, and one resend answers them all.
    if (!misses || now - this.#resentAt < PROBE_MILLIS) return
    this.#resentAt = now
    for (const [sequence, { payload }] of this.#inFlight) this.#transmit(sequence, payload, true, false)
  }

  #accept(sequence: number, bytes: Uint8Array): void {
    this.#owesAcknowledgement = true
    if (sequence > this.#expected && !this.#early.has(sequence) && this.#earlyBytes < this.#io.maxWindow()) {
      this.#early.set(sequence, new Uint8Array(bytes))
      this.#earlyBytes += bytes.length
    }
    if (sequence !== this.#expected) return
    for (let next: Uint8Array | undefined = bytes; next; next = this.#takeEarly()) {
      this.#expected++
      this.#io.deliver(next)
    }
  }

  #takeEarly(): Uint8Array | undefined {
    const bytes = this.#early.get(this.#expected)
    if (bytes) {
      this.#early.delete(this.#expected)
      this.#earlyBytes -= bytes.length
    }
    return bytes
  }

  #flush(): void {
    while (this.#firstUnsent < this.#unsent.length && this.#bytesInFlight < this.#credit) {
      const room = this.#credit - this.#bytesInFlight
      const sent = this.#cut(Math.min(room, this.#io.maxPayloadBytes(), this.#theirMaxPayloadBytes))
      this.#inFlight.set(this.#nextSequence, sent)
      this.#bytesInFlight += sent.bytes
      this.#transmit(this.#nextSequence++, sent.payload, 2 * this.#bytesInFlight >= this.#credit, false)
    }
    if (2 * this.#firstUnsent >= this.#unsent.length && this.#firstUnsent > 0) {
      this.#unsent = this.#unsent.slice(this.#firstUnsent)
      this.#firstUnsent = 0
    }
  }

  /** Takes up to `room` bytes off the front of what is unsent, without copying them. */
  #cut(room: number): Sent {
    const payload: Array<Uint8Array> = []
    let bytes = 0
    while (bytes < room && payload.length < MAX_PARTS && this.#firstUnsent < this.#unsent.length) {
      const part = this.#unsent[this.#firstUnsent]!
      const taken = Math.min(part.length, room - bytes)
      if (taken === part.length) this.#firstUnsent++
      else this.#unsent[this.#firstUnsent] = part.subarray(taken)
      payload.push(taken === part.length ? part : part.subarray(0, taken))
      bytes += taken
    }
    return { payload, bytes }
  }

  #transmit(sequence: number, payload: ReadonlyArray<Uint8Array>, asks: boolean, misses: boolean): void {
    this.#owesAcknowledgement = false
    this.#transmittedAt = this.#io.now()
    const window = this.#io.window()
    const maxPayloadBytes = this.#io.maxPayloadBytes()
    this.#io.transmit({ sequence, acknowledged: this.#expected, window, asks, misses, maxPayloadBytes, payload })
  }
}
