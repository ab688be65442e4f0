/**
 * The endpoint of a member, which is a host or a client. It finds a controller, joins it, and opens a stream to another
 * member on first use. No I/O.
 *
 *     discovering --(a controller is chosen)--> joining --(its first segment arrives)--> joined
 *
 * Datagrams may be lost, so it repeats `knock` while discovering and `join` while joining. Any state can lead to
 * `ended`, which is final: a process that joins again does so with a new endpoint and a new address.
 */
import { CONTROLLER, type WorkerId } from "#core/wire"
import { type Address, DISCOVERY_ADDRESS } from "../Carrier.ts"
import { PROTOCOL_VERSION } from "../stream/packet.ts"
import { type Candidate, Candidates } from "./discovery.ts"
import { Endpoint, type EndpointIo, type Peer, STALLED } from "./Endpoint.ts"
import { defaultLiveness, showMillis } from "./FailureDetector.ts"
import type { Datagram, Hello, Note, NoteOf } from "./notes.ts"

/**
 * How a membership ended. The reason completes "this host ...".
 * - `dismissed`: all is well, and the member is no longer needed.
 * - `lost`: it was cut off, or the controller gave up on it. Joining again may work.
 * - `refused`: joining again cannot work.
 */
export interface Ending {
  readonly how: "dismissed" | "lost" | "refused"
  readonly reason: string
}

export type MemberEvent =
  | { readonly kind: "joined"; readonly controller: Address }
  | { readonly kind: "note"; readonly note: NoteOf<"welcome" | "start" | "stop" | "printed"> }
  | { readonly kind: "ended"; readonly ending: Ending }

export type MemberCommand =
  | { readonly kind: "tell"; readonly note: NoteOf<"exited" | "retiring" | "output"> }
  | { readonly kind: "leave"; readonly ending: Ending }

/** Who wants to join, and which controller. */
export interface JoinRequest {
  readonly hello: Hello
  /** The controller to join. Default: the one that discovery finds, or of several, the first to have started. */
  readonly controller?: Address | undefined
  /** A controller not to join again. */
  readonly shun?: Address | undefined
  /** How long to look for a controller. Default: for ever. */
  readonly patienceMillis?: number | undefined
}

/**
 * How often `knock` or `join` is repeated: often enough that joining feels instant, yet thousands of hosts can wait.
 */
const DISCOVERY_MILLIS = 300

export class MemberEndpoint extends Endpoint<MemberEvent> {
  readonly #joinRequest: JoinRequest
  #state: "discovering" | "joining" | "joined" | "ended" = "discovering"
  #controller: Peer | undefined
  #askedAt = -Infinity
  readonly #candidates: Candidates
  readonly #searches = new Map<WorkerId, Array<(peer: Peer | undefined) => void>>()
  /** Processes that were declared lost, whose packets are ignored. */
  readonly #gone = new Set<Address>()
  readonly #reported = new WeakSet<Peer>()

  constructor(io: EndpointIo<MemberEvent>, joinRequest: JoinRequest) {
    super(io, defaultLiveness)
    this.#joinRequest = joinRequest
    this.#candidates = new Candidates(joinRequest.shun)
  }

  command(command: MemberCommand): void {
    if (command.kind === "leave") this.#end(command.ending)
    else this.#tell(command.note)
  }

  fail(reason: string): void {
    this.#end({ how: "lost", reason: `was cut off: ${reason}` })
  }

  /**
   * The controller's limit applies to every stream, since packets between two hosts may pass through its NATS server.
   */
  protected override get maxPayloadBytes(): number {
    return Math.min(super.maxPayloadBytes, this.#controller?.stream.theirMaxPayloadBytes ?? Infinity)
  }

  protected find(node: WorkerId, use: (peer: Peer | undefined) => void): void {
    if (this.#state !== "joined") return use(undefined)
    const search = this.#searches.get(node)
    if (search) return void search.push(use)
    this.#searches.set(node, [use])
    this.#tell({ kind: "where", worker: node })
  }

  protected onTick(): void {
    const { detector } = this
    if (this.#state === "ended") return
    if (this.#controller && detector.hasWaited(this.#controller.heardAt)) {
      const silence = showMillis(detector.liveness.silenceMillis)
      return this.#end({ how: "lost", reason: `heard nothing from the controller for ${silence}` })
    }
    if (this.#state !== "joined") return this.#seekAdmission()
    for (const peer of this.peers.values()) {
      peer.stream.tick(peer === this.#controller ? detector.heartbeatMillis : undefined)
      if (this.isStalled(peer)) this.#reportUnreachable(peer)
    }
  }

  protected onDatagram(from: Address, datagram: Datagram): void {
    if (datagram.kind === "here") this.#consider({ ...datagram, address: from })
    else if (datagram.kind !== "leave") this.drop()
    else if (from === this.#controller?.address) {
      const { dismissed, reason } = datagram
      this.#end(dismissed ? { how: "dismissed", reason } : { how: "lost", reason: `was given up on: it ${reason}` })
    }
  }

  protected onNote(peer: Peer, note: Note): void {
    if (peer !== this.#controller) return this.drop()
    switch (note.kind) {
      case "at":
        return this.#found(note.worker, note.address === undefined ? undefined : this.#peerAt(note.address))
      case "gone": {
        this.#gone.add(note.address)
        const other = this.peers.get(note.address)
        if (other) this.shut(other)
        return
      }
      case "welcome":
      case "start":
      case "stop":
      case "printed":
        if (note.kind === "welcome") this.adopt(note)
        this.#onAdmitted()
        return this.io.emit({ kind: "note", note })
      default:
        this.drop()
    }
  }

  override receive(bytes: Uint8Array): void {
    if (this.#state === "ended") return
    super.receive(bytes)
    if (this.#state === "joining" && this.#controller?.stream.hasHeard) this.#onAdmitted()
  }

  /** The first batch from a node also shows which process holds it, so the reply needs no lookup. */
  protected acceptsFrom(peer: Peer, node: WorkerId): boolean {
    if (!this.routes.has(node)) this.#found(node, peer)
    return this.routes.get(node) === peer
  }

  protected onUnknownSender(address: Address): Peer | undefined {
    return this.#state === "joined" ? this.#peerAt(address) : undefined
  }

  protected onOtherVersion(_from: Address, version: number): void {
    if (this.#state !== "discovering") return this.drop()
    const reason = `speaks protocol ${PROTOCOL_VERSION}, which is incompatible with the controller's protocol ${version}. Install the same version of Tutti on both sides`
    this.#end({ how: "refused", reason })
  }

  protected onBroken(peer: Peer): void {
    const reason = "was sent a batch that is malformed, or too large for its memory"
    if (peer === this.#controller || peer.nodes.size > 0) this.#end({ how: "lost", reason })
    else this.shut(peer)
  }

  protected onDropped(count: number): void {
    this.#tell({ kind: "dropped", count })
  }

  #consider(candidate: Candidate): void {
    // A launched host asks at its own controller's address, where no rival controller answers.
    const rivals = this.#joinRequest.controller === undefined ? candidate.rivals : 0
    if (!this.#candidates.hear({ ...candidate, rivals }, this.detector.time)) return
    // A controller that is new, or of an earlier release, may not know of its rivals. Their answers then arrive after
    // the choice was made, and can only be warned of.
    if (this.#controller) this.#reportChoice(this.#controller.address)
    else this.#seekAdmission()
  }

  #choose(): void {
    const chosen = this.#candidates.choose(this.detector.time)
    if (!chosen) return
    this.#state = "joining"
    this.detector.liveness = chosen.liveness
    this.#controller = this.open(chosen.address)
    this.route(CONTROLLER, this.#controller)
    this.#askedAt = -Infinity
    this.#reportChoice(chosen.address)
  }

  #reportChoice(controller: Address): void {
    const warning = this.#candidates.warning(this.#joinRequest.hello.role, controller)
    if (warning) this.io.contested?.(warning)
  }

  #seekAdmission(): void {
    const { hello, controller = DISCOVERY_ADDRESS, patienceMillis = Infinity } = this.#joinRequest
    const { time } = this.detector
    if (!this.#controller) this.#choose()
    if (!this.#candidates.hasAny && time > patienceMillis)
      return this.#end({ how: "lost", reason: `found no controller within ${showMillis(patienceMillis)}` })
    if (time - this.#askedAt < Math.min(DISCOVERY_MILLIS, this.detector.heartbeatMillis)) return
    this.#askedAt = time
    if (this.#controller) this.post(this.#controller.address, { kind: "join", hello })
    else this.post(controller, { kind: "knock" })
  }

  #onAdmitted(): void {
    if (this.#state !== "joining" || !this.#controller) return
    this.#state = "joined"
    this.io.emit({ kind: "joined", controller: this.#controller.address })
  }

  #peerAt(address: Address): Peer | undefined {
    if (address === this.io.address || this.#gone.has(address)) return undefined
    return this.peers.get(address) ?? this.open(address)
  }

  #found(node: WorkerId, peer: Peer | undefined): void {
    const search = this.#searches.get(node) ?? []
    this.#searches.delete(node)
    if (peer) this.route(node, peer)
    for (const use of search) use(peer)
  }

  #reportUnreachable(peer: Peer): void {
    if (peer === this.#controller)
      return this.#end({ how: "lost", reason: `could not get data to the controller, ${STALLED}` })
    if (this.#reported.has(peer)) return
    this.#reported.add(peer)
    this.#tell({ kind: "unreachable", address: peer.address })
  }

  #tell(note: Note): void {
    if (this.#state === "joined" && this.#controller) this.note(this.#controller, note)
  }

  #end(ending: Ending): void {
    if (this.#state === "ended") return
    this.#state = "ended"
    if (this.#controller) this.post(this.#controller.address, { kind: "farewell", reason: ending.reason })
    for (const peer of this.peers.values()) this.shut(peer)
    this.io.emit({ kind: "ended", ending })
  }
}
