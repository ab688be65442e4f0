/**
 * The reliable stream: an ordered stream of bytes in each direction between two processes, over packets that may be
 * lost, repeated and reordered. It is a small TCP, with cumulative acknowledgements and a receive window. It does no
 * I/O: the endpoint feeds it segments and ticks.
 *
 * There is no handshake and no close. Each process has a fresh random address, so both sides count from 0, and the
 * endpoint simply drops the stream when its peer is lost.
 *
 * States of the data
 *
 *     at the sender:    unsent --(credit)--> in flight --(acknowledged)--> forgotten
 *     at the receiver:  missing --(arrives behind a gap)--> early --(the gap fills)--> delivered
 *                       missing --(arrives in order)--> delivered
 *
 * Invariants
 *
 * - Each byte is delivered once, in order. `#expected` only rises, and a segment below it is a duplicate.
 * - The segments in flight are consecutive and end just before `#nextSequence`. Each is kept until it is acknowledged,
 *   and is resent with the same number and the same bytes.
 * - Only a segment with a payload uses up a number. An empty one (an acknowledgement, a probe or a heartbeat) carries
 *   the next number, which shows the receiver whether the last segments were lost.
 * - New data is sent only within the credit, which is the receiver's latest window. The credit is never below
 *   `MIN_WINDOW_BYTES`, so a stream cannot deadlock, and it falls back to that after `CREDIT_MILLIS` of idleness.
 * - No payload exceeds what either side can take. Until the peer has stated its limit, the smallest is assumed.
 * - The receiver buffers at most `maxWindow` bytes of early segments, plus one segment. It drops the rest.
 *
 * Recovery from loss
 *
 * 1. After `PROBE_MILLIS` with data in flight and no progress, the sender sends a probe: an empty segment that `asks`.
 * 2. A receiver that sees a number above the one it expects answers with `misses`, a negative acknowledgement.
 * 3. The sender then resends all that is in flight, at most once in `PROBE_MILLIS`.
 *
 * A timeout alone never causes a resend, since a receiver that is merely slow would be buried in copies. The stream
 * never gives up either: the endpoint does, from `stalledSince` and its failure detector.
 */
import { MIN_PAYLOAD_BYTES } from "./packet.ts"

export interface Segment {
  /** Segments with a payload are numbered from 0. An empty one carries the number that the next payload will get. */
  readonly sequence: number
  /** A cumulative acknowledgement: this segment's sender has received every segment below this number. */
  readonly acknowledged: number
  /** The receive window: how many unacknowledged bytes this segment's sender allows its peer to have in flight. */
  readonly window: number
  /** Requests an immediate acknowledgement. */
  readonly asks: boolean
  /** A negative acknowledgement: this segment's sender has seen a gap, which begins at `acknowledged`. */
  readonly misses: boolean
  /** The largest payload that this segment's sender can receive. The packet format may round it down. */
  readonly maxPayloadBytes: number
  readonly payload: ReadonlyArray<Uint8Array>
}

/** What a stream needs from its endpoint. */
export interface StreamIo {
  /** The largest payload that this end can send and be sent. */
  maxPayloadBytes(): number
  /** The time in milliseconds. It only has to advance at each tick. */
  now(): number
  /** The receive window to advertise now, in bytes. */
  window(): number
  /** The upper bound of `window`, which also bounds the buffer of early segments. */
  maxWindow(): number
  transmit(segment: Segment): void
  /** Takes the next bytes of the peer's stream. They are valid only during the call. */
  deliver(bytes: Uint8Array): void
}

/** The credit of a new or idle stream. A thousand such windows fill half of a NATS server's default `max_pending`. */
export const MIN_WINDOW_BYTES = 32 * 1024

/** Credit lapses when unused for this long, so that the receiver may promise the room to others. */
export const CREDIT_MILLIS = 1000

/** How long a sender waits for progress before it probes. An active endpoint delays an acknowledgement by far less. */
const PROBE_MILLIS = 250

/** A packet's parts are spread into the arguments of a call, so their number needs a bound. */
const MAX_PARTS = 1024

interface Sent {
  readonly payload: ReadonlyArray<Uint8Array>
  readonly bytes: number
}

/** One side of a reliable stream. The first group of fields is for sending, and the second for receiving. */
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

  /** Whether a valid segment has arrived, which proves that the peer has opened its side. */
  get hasHeard(): boolean {
    return this.#hasHeard
  }

  /**
   * The largest payload that the peer can receive. The two sides may be on NATS servers with different limits, and a
   * server that gets too large a message drops a connection that others share. So this starts at the minimum.
   */
  get theirMaxPayloadBytes(): number {
    return this.#theirMaxPayloadBytes
  }

  /** The time of the last progress, while any data is unacknowledged. */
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

  /** Returns false, and changes nothing, if the segment acknowledges data that was never sent. */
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

  /**
   * Sends a delayed acknowledgement or a probe if one is due, or a heartbeat after `heartbeatMillis` of sending
   * nothing.
   */
  tick(heartbeatMillis: number | undefined): void {
    const now = this.#io.now()
    const probes = this.#inFlight.size > 0 && now - Math.max(this.#progressAt, this.#probedAt) >= PROBE_MILLIS
    if (probes) this.#probedAt = now
    const beats = heartbeatMillis !== undefined && now - this.#transmittedAt >= heartbeatMillis
    if (probes || beats || this.#owesAcknowledgement) this.#transmit(this.#nextSequence, [], probes, false)
  }

  /** Applies what a segment says about our own data: its acknowledgement, its window and its report of a gap. */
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
    // The receiver reports a gap once for each segment that arrives behind it. One resend answers all those reports.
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
