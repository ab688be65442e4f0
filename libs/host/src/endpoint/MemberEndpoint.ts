/**
 * The endpoint of a member, which is a host or a client. It finds a controller, joins it, and opens a stream to another
 * member on first use. No I/O.
 *
 *     discovering --(a controller is chosen)--> joining --(its first segment arrives)--> joined
 *
 * Datagrams may be lost, so it repeats `knock` while discovering and `join` while joining. Any state can lead to
 * `ended`, which is final: a process that joins again does so with a new endpoint and a new address.
 *
 * In a replicated cluster the controller is a coordinator, which the member outlives. It keeps its other streams, and
 * follows whichever coordinator of the same run has a higher epoch: one that has enrolled it is succeeded with a
 * `rejoin`, and otherwise it is joining again.
 */

import type { HostExit } from "tutti/plugin"
import { CONTROLLER, coordinatorOf, epochOf, RecentMap, type WorkerId } from "#core/wire"
import { type Address, DISCOVERY_ADDRESS } from "../Carrier.ts"
import { PROTOCOL_VERSION } from "../stream/packet.ts"
import { ContactWatch } from "./ContactWatch.ts"
import { type Candidate, Candidates } from "./discovery.ts"
import { Endpoint, type EndpointIo, type Peer, REMEMBERED_DEPARTURES, STALLED } from "./Endpoint.ts"
import { defaultLiveness, showMillis } from "./FailureDetector.ts"
import { Holdings } from "./Holdings.ts"
import type { Datagram, DatagramOf, Hello, Note, NoteOf, TermName } from "./notes.ts"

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
  /** In a replicated cluster, `controller` is the discovery address, at which every coordinator listens. */
  | { readonly kind: "joined"; readonly controller: Address }
  | { readonly kind: "note"; readonly note: NoteOf<"welcome" | "start" | "stop" | "printed" | "order"> }
  | { readonly kind: "contact"; readonly trouble: string | undefined }
  | { readonly kind: "ended"; readonly ending: Ending }

export type MemberCommand =
  | { readonly kind: "tell"; readonly note: NoteOf<"exited" | "retiring" | "output" | "order"> }
  /** Says farewell on behalf of another process of a replicated cluster, which was seen to end. */
  | { readonly kind: "mourn"; readonly address: Address; readonly exit: HostExit }
  | { readonly kind: "leave"; readonly ending: Ending }

/** Who wants to join, and which controller. */
export interface JoinRequest {
  readonly hello: Hello
  /** The controller to join. Default: the one that discovery finds, or of several, the first to have started. */
  readonly controller?: Address | undefined
  /** Joins only a coordinator of the replicated cluster that has this run. */
  readonly run?: string | undefined
  /** A controller not to join again. */
  readonly shun?: Address | undefined
  /** How long to look for a controller. Default: for ever. */
  readonly patienceMillis?: number | undefined
}

/**
 * How often `knock` or `join` is repeated: often enough that joining feels instant, yet thousands of hosts can wait.
 */
const DISCOVERY_MILLIS = 300

/** A coordinator that is silent for this share of the silence may have a successor, which is then looked for. */
const DOUBT_SILENCES = 0.25

export class MemberEndpoint extends Endpoint<MemberEvent> {
  readonly #joinRequest: JoinRequest
  #state: "discovering" | "joining" | "joined" | "ended" = "discovering"
  #controller: Peer | undefined
  #askedAt = -Infinity
  readonly #candidates: Candidates
  readonly #searches = new Map<WorkerId, Array<(peer: Peer | undefined) => void>>()
  /** Processes that were declared lost, whose packets are ignored. */
  readonly #gone = new RecentMap<Address, true>(REMEMBERED_DEPARTURES)
  #reported = new WeakSet<Peer>()
  /** These two are present in a replicated cluster. */
  #term: TermName | undefined
  #holdings: Holdings | undefined
  #chosenAt = 0
  readonly #contact = new ContactWatch((trouble) => this.io.emit({ kind: "contact", trouble }))

  constructor(io: EndpointIo<MemberEvent>, joinRequest: JoinRequest) {
    super(io, defaultLiveness)
    this.#joinRequest = joinRequest
    this.#candidates = new Candidates(joinRequest.shun)
  }

  override tick(now: number): void {
    super.tick(now)
    if (this.#state === "joined") this.#contact.check(this.detector, this.#controller?.heardAt)
  }

  command(command: MemberCommand): void {
    if (command.kind === "leave") return this.#end(command.ending)
    if (command.kind === "mourn")
      return this.post(DISCOVERY_ADDRESS, { ...command.exit, kind: "farewell" }, command.address)
    this.#holdings?.told(command.note)
    this.#tell(command.note)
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
    if (this.#state !== "joined" || epochOf(node) !== undefined) return use(undefined)
    const search = this.#searches.get(node)
    if (search) return void search.push(use)
    this.#searches.set(node, [use])
    this.#tell({ kind: "where", worker: node })
  }

  protected onTick(): void {
    const { detector } = this
    if (this.#state === "ended") return
    if (this.#controller && this.#holdings) {
      if (!this.#watchCoordinator(this.#controller, this.#holdings)) return
    } else if (this.#controller && detector.hasWaited(this.#controller.heardAt)) {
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
    if (datagram.kind === "here" && this.#term) this.#follow(from, datagram)
    else if (datagram.kind === "here") this.#consider({ ...datagram, address: from })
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
      case "gone":
        return this.#forget(note.address)
      case "welcome":
      case "start":
      case "stop":
      case "printed":
      case "order":
      case "enrolled":
      case "deposit":
        if (note.kind === "welcome") this.adopt(note)
        this.#onAdmitted()
        if (this.#holdings) return this.#holdings.heard(note)
        return note.kind === "enrolled" || note.kind === "deposit" ? this.drop() : this.io.emit({ kind: "note", note })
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
    if (!this.routes.has(node) && epochOf(node) === undefined) this.#found(node, peer)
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
    const { controller, run } = this.#joinRequest
    if (run !== undefined && candidate.term?.run !== run) return
    // A launched host knows which controller it wants, and hears no rival's answer.
    const rivals = controller === undefined && run === undefined ? candidate.rivals : 0
    if (!this.#candidates.hear({ ...candidate, rivals }, this.detector.time)) return
    // A controller that is new, or of an earlier release, may not know of its rivals. Their answers then arrive after
    // the choice was made, and can only be warned of.
    if (this.#controller) this.#reportChoice(this.#controller.address)
    else this.#seekAdmission()
  }

  #choose(): void {
    const chosen = this.#candidates.choose(this.detector.time)
    if (!chosen) return
    this.#chosenAt = this.detector.time
    this.#turnTo(chosen.address, chosen)
    this.#beginJoining()
    this.#reportChoice(chosen.address)
  }

  #turnTo(address: Address, { liveness, term }: DatagramOf<"here">): void {
    this.detector.liveness = liveness
    this.#term = term
    this.#controller = this.open(address)
    this.route(term ? coordinatorOf(term.epoch) : CONTROLLER, this.#controller)
  }

  #beginJoining(): void {
    this.#state = "joining"
    this.#askedAt = -Infinity
    const { io, detector } = this
    const passOn = (note: Extract<MemberEvent, { kind: "note" }>["note"]) => io.emit({ kind: "note", note })
    this.#holdings = this.#term && new Holdings(passOn, () => detector.elapsed)
  }

  #follow(address: Address, here: DatagramOf<"here">): void {
    const { term } = here
    if (term?.run !== this.#term?.run || term!.epoch <= this.#term!.epoch) return
    this.#forget(this.#controller!.address)
    const peers = [...this.peers.keys()]
    this.#turnTo(address, here)
    const report = this.#holdings?.report(this.#joinRequest.hello, peers)
    if (!report) {
      this.#beginJoining()
      return this.#seekAdmission()
    }
    this.#reported = new WeakSet()
    for (const note of report) this.#tell(note)
    for (const worker of this.#searches.keys()) this.#tell({ kind: "where", worker })
  }

  /** Looks for a successor while the coordinator is in doubt. Returns false if it has waited too long for one. */
  #watchCoordinator({ heardAt, stream }: Peer, holdings: Holdings): boolean {
    const { detector } = this
    if (stream.stalledSince === undefined) holdings.acknowledged()
    if (holdings.isEnrolled && !detector.hasWaited(heardAt, DOUBT_SILENCES)) return true
    if (detector.hasWaitedOutDowntime(holdings.isEnrolled ? heardAt : this.#chosenAt)) {
      const what = holdings.isEnrolled ? "found no coordinator" : "was not admitted by the coordinator"
      this.#end({ how: "lost", reason: `${what} within ${showMillis(detector.liveness.downtimeMillis)}` })
      return false
    }
    if (holdings.isTimeToKnock(detector.heartbeatMillis)) this.post(DISCOVERY_ADDRESS, { kind: "knock" })
    return true
  }

  #forget(address: Address): void {
    this.#gone.set(address, true)
    const peer = this.peers.get(address)
    if (peer) this.shut(peer)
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
    if (this.#controller) this.post(this.#controller.address, { kind: "join", hello, follows: true })
    else this.post(controller, { kind: "knock" })
  }

  #onAdmitted(): void {
    if (this.#state !== "joining" || !this.#controller) return
    this.#state = "joined"
    this.io.emit({ kind: "joined", controller: this.#term ? DISCOVERY_ADDRESS : this.#controller.address })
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
    // A coordinator that is silent too is waited for, or its successor.
    if (peer === this.#controller && this.#term && this.detector.hasWaited(peer.heardAt, DOUBT_SILENCES)) return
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
    // Candidates listen at the discovery address too, so the next coordinator need not wait for this member.
    const to = this.#term ? DISCOVERY_ADDRESS : this.#controller?.address
    if (to !== undefined) this.post(to, { kind: "farewell", reason: ending.reason })
    for (const peer of this.peers.values()) this.shut(peer)
    this.io.emit({ kind: "ended", ending })
  }
}
