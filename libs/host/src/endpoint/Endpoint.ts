/**
 * An endpoint is one process's attachment to the cluster. It holds a reliable stream to each peer process, routes the
 * batches of its nodes over them, and shares its receive credit among them. It does no I/O: packets and ticks go in.
 *
 * This file has what the controller's endpoint and a member's have in common.
 */
import type { FrameBatch, Signal, WorkerId } from "tutti/plugin"
import type { Address } from "../Carrier.ts"
import { BatchReader, writeBatch } from "../stream/batches.ts"
import { readPacket, SEGMENT_HEADER_BYTES, writeDatagram, writeSegment } from "../stream/packet.ts"
import { CREDIT_MILLIS, MIN_WINDOW_BYTES, ReliableStream } from "../stream/ReliableStream.ts"
import { FailureDetector, type Liveness, showMillis } from "./FailureDetector.ts"
import { type Datagram, decodeDatagram, decodeNote, encode, type Note, type NoteOf } from "./notes.ts"

/** The effects of an endpoint, supplied by a real carrier or by a simulation. */
export interface EndpointIo<Event> {
  readonly address: Address
  readonly maxPacketBytes: number
  /** Sends one packet. It must not call back into any endpoint before it returns. */
  transmit(to: Address, parts: ReadonlyArray<Uint8Array>): void
  /** Hands a batch to a node of this process. */
  deliver(from: WorkerId, to: WorkerId, batch: FrameBatch): void
  /** Applies a signal to a node of this process, and returns the answer. */
  signal(from: WorkerId, to: WorkerId, signal: Signal): number
  emit(event: Event): void
  /** Reports that several programs use the cluster's name. The warning completes "The cluster ...". */
  contested?(warning: string): void
}

/** Another process, to which a stream is open. */
export interface Peer {
  readonly address: Address
  readonly stream: ReliableStream
  /** The nodes that are known to live there. */
  readonly nodes: Set<WorkerId>
  /** The signals that await this peer's answer, by the number that the answer will quote. */
  readonly questions: Map<number, (started: number) => void>
  heardAt: number
  /** When it last sent data, which entitles it to a share of the credit. */
  activeAt: number
  /** The bytes of credit that it was last granted, beyond the `MIN_WINDOW_BYTES` that every stream has. */
  granted: number
}

/** The largest share of the credit that one stream may hold, so that some is usually left for a new sender. */
const STREAM_SHARE = 1 / 4

/** The credit of all streams together, until the controller's welcome brings `limits.transitBytes`. */
const FIRST_CREDIT_BYTES = 16 * 2 ** 20

/**
 * A stream that makes no progress for this many silences is given up. It is more than one so that a frozen host is
 * found first by the controller's failure detector, which reports the right cause.
 */
const STALLED_SILENCES = 3

/** The end of the message for a stalled stream between a host and the controller. */
export const STALLED = "though heartbeats got through, as when a network drops large packets"

/** How many departed processes an endpoint remembers: several times the hosts of the largest cluster. */
export const REMEMBERED_DEPARTURES = 65_536

/** The sender and the addressee of a batch that holds a note, which is for the endpoint itself. */
const NO_NODE: WorkerId = 0

export abstract class Endpoint<Event> {
  protected readonly io: EndpointIo<Event>
  protected readonly detector: FailureDetector
  protected readonly peers = new Map<Address, Peer>()
  protected readonly routes = new Map<WorkerId, Peer>()
  #creditBytes = FIRST_CREDIT_BYTES
  #activePeers = 0
  #granted = 0
  #lastQuestion = 0
  #dropped = 0

  constructor(io: EndpointIo<Event>, liveness: Liveness) {
    this.io = io
    this.detector = new FailureDetector(liveness)
  }

  /**
   * The interval until the next `tick`, which is also the longest that an acknowledgement is delayed. Waking up is most
   * of what an idle endpoint costs, so one that receives only heartbeats ticks less often.
   */
  get tickMillis(): number {
    const { heartbeatMillis } = this.detector
    const isIdle = this.peers.size > 0 && this.#activePeers === 0
    return Math.min(isIdle ? 500 : 100, heartbeatMillis)
  }

  /** How many malformed packets and notes have come. */
  get dropped(): number {
    return this.#dropped
  }

  send(from: WorkerId, to: WorkerId, batch: FrameBatch): void {
    const peer = this.routes.get(to)
    if (peer) peer.stream.write(writeBatch(from, to, batch))
    else this.find(to, (found) => found?.stream.write(writeBatch(from, to, batch)))
  }

  /** Sends a signal to a node of another process. `answer` is never called if that process is lost first. */
  signal(from: WorkerId, to: WorkerId, signal: Signal, answer?: (started: number) => void): void {
    const ask = (peer: Peer | undefined): void => {
      if (!peer) return answer?.(signal[1])
      const question = answer ? ++this.#lastQuestion : 0
      if (answer) peer.questions.set(question, answer)
      this.note(peer, { kind: "signal", from, to, signal, question })
    }
    if (this.routes.has(to)) ask(this.routes.get(to))
    else this.find(to, ask)
  }

  /** Takes whatever the carrier brought. What is malformed is dropped and counted. */
  receive(bytes: Uint8Array): void {
    const packet = readPacket(bytes)
    if (!packet) return this.drop()
    if (packet.kind === "otherVersion") return this.onOtherVersion(packet.from, packet.version)
    if (packet.kind === "datagram") {
      const datagram = decodeDatagram(packet.body)
      return datagram ? this.onDatagram(packet.from, datagram) : this.drop()
    }
    const peer = this.peers.get(packet.from) ?? this.onUnknownSender(packet.from)
    if (!peer) return
    peer.heardAt = this.detector.time
    if (packet.segment.payload.length > 0) {
      if (!this.#isActive(peer)) this.#activePeers++
      peer.activeAt = this.detector.time
    }
    if (!peer.stream.receive(packet.segment)) this.drop()
  }

  /** `now` is in milliseconds, on a clock that never goes back. */
  tick(now: number): void {
    this.detector.tick(now)
    if (this.detector.isDowntimeExceeded)
      return this.fail(`the broker was out of reach for ${showMillis(this.detector.liveness.downtimeMillis)}`)
    if (this.detector.isDown) return
    this.#activePeers = 0
    this.#granted = 0
    for (const peer of this.peers.values()) {
      if (this.#isActive(peer)) this.#activePeers++
      else peer.granted = 0
      this.#granted += peer.granted
    }
    this.onTick()
  }

  carrierDown(): void {
    this.detector.down()
  }

  carrierUp(): void {
    this.detector.up()
  }

  /** Ends the endpoint, because the carrier has failed for good. The reason is a clause. */
  abstract fail(reason: string): void

  /** Looks up the process of a node that has no known route. The callbacks for one node are called in order. */
  protected abstract find(node: WorkerId, use: (peer: Peer | undefined) => void): void
  protected abstract onTick(): void
  protected abstract onDatagram(from: Address, datagram: Datagram): void
  protected abstract onNote(peer: Peer, note: Note): void
  /** Whether this peer is the process of that node, and so may send batches in its name. */
  protected abstract acceptsFrom(peer: Peer, node: WorkerId): boolean
  /** A segment came from a process with no stream. Returns its new stream, if it is to have one. */
  protected abstract onUnknownSender(address: Address): Peer | undefined
  protected abstract onOtherVersion(from: Address, version: number): void
  /** A peer's stream can no longer be read. */
  protected abstract onBroken(peer: Peer): void
  /** Reports malformed input. It is called only for the 1st, the 10th, the 100th and so on. */
  protected abstract onDropped(count: number): void

  protected get maxPayloadBytes(): number {
    return this.io.maxPacketBytes - SEGMENT_HEADER_BYTES
  }

  protected open(address: Address): Peer {
    const { io, detector } = this
    const reader = new BatchReader((from, to, batch) => this.#onBatch(peer, from, to, batch))
    const stream = new ReliableStream({
      maxPayloadBytes: () => this.maxPayloadBytes,
      now: () => detector.time,
      window: () => this.#grant(peer),
      maxWindow: () => this.#maxWindow,
      transmit: (segment) => io.transmit(address, writeSegment(io.address, segment)),
      deliver: (bytes) => {
        if (reader.read(bytes) || !this.peers.has(address)) return
        this.drop()
        this.onBroken(peer)
      },
    })
    const peer: Peer = {
      address,
      stream,
      nodes: new Set(),
      questions: new Map(),
      heardAt: detector.time,
      activeAt: -Infinity,
      granted: 0,
    }
    this.peers.set(address, peer)
    return peer
  }

  /** Applies the cluster's limits, from a welcome that this endpoint sends or receives. */
  protected adopt({ settings }: NoteOf<"welcome">): void {
    this.#creditBytes = settings.limits.transitBytes ?? FIRST_CREDIT_BYTES
  }

  protected isStalled({ stream: { stalledSince } }: Peer): boolean {
    return stalledSince !== undefined && this.detector.hasWaited(stalledSince, STALLED_SILENCES)
  }

  protected shut(peer: Peer): void {
    this.peers.delete(peer.address)
    for (const node of peer.nodes) this.routes.delete(node)
  }

  protected route(node: WorkerId, peer: Peer): void {
    peer.nodes.add(node)
    this.routes.set(node, peer)
  }

  protected note(peer: Peer, note: Note): void {
    peer.stream.write(writeBatch(NO_NODE, NO_NODE, { frames: encode(note), buffers: [] }))
  }

  protected post(to: Address, datagram: Datagram, from = this.io.address): void {
    this.io.transmit(to, writeDatagram(from, encode(datagram)))
  }

  protected drop(): void {
    if (Number.isInteger(Math.log10(++this.#dropped))) this.onDropped(this.#dropped)
  }

  get #maxWindow(): number {
    return Math.floor(STREAM_SHARE * this.#creditBytes)
  }

  /**
   * The window to advertise to a peer: an equal share of the credit, or what the other peers have left if that is less.
   * A peer that holds more than its share is cut back with its next acknowledgement.
   */
  #grant(peer: Peer): number {
    const others = this.#granted - peer.granted
    const share = this.#isActive(peer) ? Math.floor(this.#creditBytes / this.#activePeers) : 0
    peer.granted = Math.max(0, Math.min(share, this.#creditBytes - others, this.#maxWindow - MIN_WINDOW_BYTES))
    this.#granted = others + peer.granted
    return MIN_WINDOW_BYTES + peer.granted
  }

  /** A peer counts as active for twice as long as its credit lasts, since its timer for that starts later than ours. */
  #isActive(peer: Peer): boolean {
    return this.detector.time - peer.activeAt <= 2 * CREDIT_MILLIS
  }

  #onBatch(peer: Peer, from: WorkerId, to: WorkerId, batch: FrameBatch): void {
    if (!this.peers.has(peer.address)) return
    if (to !== NO_NODE) return this.acceptsFrom(peer, from) ? this.io.deliver(from, to, batch) : this.drop()
    const note = decodeNote(batch.frames)
    if (!note) return this.drop()
    if (note.kind === "signal") {
      const started = this.io.signal(note.from, note.to, note.signal)
      if (note.question !== 0) this.note(peer, { kind: "answer", question: note.question, started })
    } else if (note.kind === "answer") {
      peer.questions.get(note.question)?.(note.started)
      peer.questions.delete(note.question)
    } else this.onNote(peer, note)
  }
}
