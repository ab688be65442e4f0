/**
 * The endpoint of a candidate, which becomes that of the coordinator if it is elected. It serves one term. No I/O.
 *
 *     standing by --(`beginTerm`)--> leading
 *
 * Standing by, it answers nobody, and notes who says farewell. Leading, it calls on each process of its predecessor's
 * roster, until that has rejoined or is given up on.
 */
import type { FrameBatch, HostExit, WorkerId } from "tutti/plugin"
import { coordinatorOf, RecentMap } from "#core/wire"
import { type Address, DISCOVERY_ADDRESS } from "../Carrier.ts"
import { ControllerEndpoint, type ControllerEvent } from "../endpoint/ControllerEndpoint.ts"
import { type EndpointIo, type Peer, REMEMBERED_DEPARTURES } from "../endpoint/Endpoint.ts"
import type { Liveness } from "../endpoint/FailureDetector.ts"
import type { ControllerInfo, Datagram, DatagramOf, Note, NoteOf, TermName } from "../endpoint/notes.ts"

export type CandidateEvent =
  /** Another controller or coordinator uses the cluster's name. While it leads, those of its own run are left out. */
  | { readonly kind: "sighted"; readonly other: Pick<DatagramOf<"here">, "program" | "term"> }
  /** The carrier has failed for good. The members are left for a successor. */
  | { readonly kind: "failed"; readonly reason: string }

type Added =
  | { readonly kind: "returned"; readonly address: Address; readonly report: NoteOf<"rejoin"> }
  | { readonly kind: "order"; readonly address: Address; readonly message: unknown }

export type TermEvent = ControllerEvent | Added

/** Takes what the endpoint hears during its term. */
export interface TermListener {
  readonly term: TermName
  event(event: TermEvent): void
  receive(from: WorkerId, batch: FrameBatch): void
}

export type CandidateIo = Omit<EndpointIo<CandidateEvent>, "deliver" | "signal">

/** How long a process that has probably died with the last coordinator is waited for, as a share of the silence. */
export const SUSPECT_SILENCES = 0.1

const TOO_OLD =
  "belongs to a release of Tutti that cannot join a replicated cluster. Install the version that the cluster runs"

export class CoordinatorEndpoint extends ControllerEndpoint<Added> {
  readonly #candidate: CandidateIo
  #listener: TermListener | undefined
  readonly #farewells = new RecentMap<Address, HostExit>(REMEMBERED_DEPARTURES)
  /** The processes that have yet to return, each with whether it is suspected of having died. */
  readonly #expected = new Map<Address, boolean>()
  /** Those that were expelled, and that a successor would still take back. */
  readonly #unsettled = new Set<Address>()
  /** Questions for nodes that may be in a process of either kind. */
  #searches: Array<readonly [asker: Peer, node: WorkerId]> = []
  #calledAt = 0

  constructor(io: CandidateIo, liveness: Liveness, program?: ControllerInfo) {
    const termIo: EndpointIo<TermEvent> = {
      ...io,
      deliver: (from, to, batch) => to === this.id && this.#listener?.receive(from, batch),
      signal: (_from, _to, [, ticket]) => ticket,
      emit: (event) => this.#listener?.event(event),
    }
    super(termIo, liveness, program)
    this.#candidate = io
  }

  /** Node 1's id on the wire. */
  get id(): WorkerId {
    return coordinatorOf(this.#listener?.term.epoch ?? 0)
  }

  get liveness(): Liveness {
    return this.detector.liveness
  }

  /** Whether members could reach it now. */
  get isReachable(): boolean {
    return !this.detector.isDown
  }

  /** Whether that process has joined, and has not been expelled. */
  has(address: Address): boolean {
    return this.peers.has(address)
  }

  /** Asks who else uses the cluster's name. Each answer is a `sighted`. */
  survey(): void {
    this.post(DISCOVERY_ADDRESS, { kind: "knock" })
  }

  /** Each process of the roster leads to one of the events `returned`, `arrived` and `left`. */
  beginTerm(listener: TermListener, roster: Iterable<readonly [Address, isSuspect: boolean]>): void {
    this.#listener = listener
    this.#calledAt = this.detector.time
    for (const [address, isSuspect] of roster) {
      this.open(address)
      this.#expected.set(address, isSuspect)
    }
    for (const [address, exit] of this.#farewells) this.command({ kind: "expel", address, exit, dismissed: false })
    this.#farewells.clear()
    this.#call()
  }

  /** No successor will take that process back, so the others may hear that it is gone. */
  settle(address: Address): void {
    this.#unsettled.delete(address)
    this.tellPartnersOf(address)
    this.#answerSearches()
  }

  override fail(reason: string): void {
    this.#candidate.emit({ kind: "failed", reason })
  }

  protected override get here(): DatagramOf<"here"> {
    return { ...super.here, term: this.#listener?.term }
  }

  protected override onTick(): void {
    if (!this.#listener) return
    const exit = { reason: "did not return after its copy's coordinator had fallen silent" }
    if (this.detector.hasWaited(this.#calledAt, SUSPECT_SILENCES))
      for (const [address, isSuspect] of this.#expected)
        if (isSuspect && this.awaitsWordFrom(this.peers.get(address)!))
          this.command({ kind: "expel", address, exit, dismissed: false })
    this.#call()
    super.onTick()
  }

  protected override onDatagram(from: Address, datagram: Datagram): void {
    if (!this.#listener) return this.#overhear(from, datagram)
    // Another coordinator of this run is a predecessor or a successor, and the store says which of them leads.
    if ("term" in datagram && datagram.term?.run === this.#listener.term.run) return
    // A program that is not replicated ends at the answer, if it is new. One that stays is found by the next survey.
    if (datagram.kind === "knock" && !datagram.term) return super.onDatagram(from, { kind: "knock" })
    if (datagram.kind !== "join") return super.onDatagram(from, datagram)
    if (!datagram.follows) return this.post(from, { kind: "leave", dismissed: false, reason: TOO_OLD })
    // The predecessor had recorded this one, and ended before it had admitted it.
    if (this.#expected.delete(from)) this.shut(this.peers.get(from)!)
    super.onDatagram(from, datagram)
    this.#answerSearches()
  }

  protected override onNote(peer: Peer, note: Note): void {
    if (note.kind === "rejoin") this.#rejoin(peer, note)
    else if (note.kind === "order") this.io.emit({ kind: "order", address: peer.address, message: note.message })
    else super.onNote(peer, note)
  }

  protected override awaitsWordFrom({ address, stream }: Peer): boolean {
    return !stream.hasHeard && this.#expected.has(address)
  }

  protected override onRival(from: Address, other: DatagramOf<"here">): void {
    this.#candidate.emit({ kind: "sighted", other })
    super.onRival(from, { ...other, term: undefined })
  }

  protected override onUnknownSender(address: Address): undefined {
    if (this.#listener) super.onUnknownSender(address)
  }

  protected override onOtherVersion(from: Address, version: number): void {
    if (this.#listener) super.onOtherVersion(from, version)
  }

  protected override introduce(asker: Peer, node: WorkerId): void {
    if (this.routes.has(node) || this.#isSettled) super.introduce(asker, node)
    else this.#searches.push([asker, node])
  }

  protected override onExpelled(address: Address): void {
    this.#expected.delete(address)
    this.#unsettled.add(address)
  }

  get #isSettled(): boolean {
    return this.#expected.size === 0 && this.#unsettled.size === 0
  }

  #overhear(from: Address, datagram: Datagram): void {
    if (datagram.kind === "here") this.#candidate.emit({ kind: "sighted", other: datagram })
    if (datagram.kind !== "farewell") return
    if (!this.#farewells.has(from)) this.#farewells.set(from, { reason: datagram.reason, output: datagram.output })
  }

  #call(): void {
    for (const address of this.#expected.keys())
      if (this.awaitsWordFrom(this.peers.get(address)!)) this.post(address, this.here)
  }

  #rejoin(peer: Peer, report: NoteOf<"rejoin">): void {
    const { address } = peer
    if (!this.#expected.delete(address)) return this.drop()
    for (const { id, exit } of report.nodes) if (!exit) this.route(id, peer)
    for (const other of report.peers) {
      if (this.peers.has(other) || this.#unsettled.has(other)) this.pair(address, other)
      else this.note(peer, { kind: "gone", address: other })
    }
    this.io.emit({ kind: "returned", address, report })
    this.#answerSearches()
  }

  #answerSearches(): void {
    if (!this.#isSettled) return
    const searches = this.#searches
    this.#searches = []
    for (const [asker, node] of searches) if (this.peers.has(asker.address)) super.introduce(asker, node)
  }
}
