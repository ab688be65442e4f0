/**
 * The controller's endpoint. It admits hosts and clients, tells them which process holds a node, and alone decides that
 * a process is lost. A process that was expelled is never admitted again under the same address. No I/O.
 */
import type { HostExit, WorkerId } from "tutti/plugin"
import { RecentMap } from "#core/wire"
import { type Address, DISCOVERY_ADDRESS } from "../Carrier.ts"
import { PROTOCOL_VERSION } from "../stream/packet.ts"
import { describe, Rivals } from "./discovery.ts"
import { Endpoint, type EndpointIo, type Peer, REMEMBERED_DEPARTURES, STALLED } from "./Endpoint.ts"
import { type Liveness, showMillis } from "./FailureDetector.ts"
import type { ControllerInfo, Datagram, DatagramOf, Hello, Note, NoteOf } from "./notes.ts"

export type ControllerEvent =
  | { readonly kind: "arrived"; readonly address: Address; readonly hello: Hello }
  | { readonly kind: "note"; readonly address: Address; readonly note: NoteOf<"exited" | "retiring" | "output"> }
  /** A process has left or was expelled. No batch or note of that process follows this event. */
  | { readonly kind: "left"; readonly address: Address; readonly exit: HostExit; readonly dismissed: boolean }
  | { readonly kind: "warning"; readonly message: string }
  /** The cluster's name belongs to a replicated cluster, which was there first. */
  | { readonly kind: "displaced"; readonly by: string }
  /** The carrier has failed, so no process can join any more. A `left` follows for each that had joined. */
  | { readonly kind: "failed"; readonly reason: string }
  /** After `close`: every process has said farewell. */
  | { readonly kind: "closed" }

export type ControllerCommand =
  | {
      readonly kind: "tell"
      readonly address: Address
      readonly note: NoteOf<"welcome" | "start" | "stop" | "printed" | "enrolled" | "deposit" | "order">
    }
  | { readonly kind: "expel"; readonly address: Address; readonly exit: HostExit; readonly dismissed: boolean }
  | { readonly kind: "close" }

type Leave = DatagramOf<"leave">

/** A coordinator that answers within this time of a controller's start was there first. */
const NEWCOMER_MILLIS = 2000

const ENDED = "was dismissed, as the program has ended"

/** `Extra` are the events that a subclass adds. */
export class ControllerEndpoint<Extra = never> extends Endpoint<ControllerEvent | Extra> {
  /** For each process, the others that have a stream to it. Only those are told when it leaves. */
  readonly #partners = new Map<Address, Set<Address>>()
  /** One that has been forgotten is still told to leave, but not why. */
  readonly #departed = new RecentMap<Address, Leave>(REMEMBERED_DEPARTURES)
  /** Set by `close`: the processes whose `farewell` has yet to arrive. */
  #leaving: Set<Address> | undefined
  #failed = false
  readonly #otherVersions = new Set<number>()
  readonly #program: ControllerInfo | undefined
  readonly #rivals = new Rivals()

  /** With a `program`, it also looks for other controllers that use the same cluster name. */
  constructor(io: EndpointIo<ControllerEvent | Extra>, liveness: Liveness, program?: ControllerInfo) {
    super(io, liveness)
    this.#program = program
  }

  command(command: ControllerCommand): void {
    if (command.kind === "close") return this.#close()
    const peer = this.peers.get(command.address)
    if (!peer) return
    if (command.kind === "expel") return this.#expel(peer, command.exit, command.dismissed)
    if (command.note.kind === "welcome") this.adopt(command.note)
    if (command.note.kind === "start") this.route(command.note.worker, peer)
    this.note(peer, command.note)
  }

  fail(reason: string): void {
    if (this.#failed) return
    this.#failed = true
    this.io.emit({ kind: "failed", reason })
    for (const peer of this.peers.values()) this.#expel(peer, { reason: `was cut off: ${reason}` })
  }

  protected find(_node: WorkerId, use: (peer: undefined) => void): void {
    use(undefined)
  }

  protected onTick(): void {
    const { detector } = this
    if (this.#program && this.#isOpen && this.#rivals.tick(detector.time))
      this.post(DISCOVERY_ADDRESS, { kind: "knock", program: this.#program, term: this.here.term })
    for (const peer of this.peers.values()) {
      if (detector.hasWaited(peer.heardAt)) {
        const silence = showMillis(detector.liveness.silenceMillis)
        this.#expel(peer, { reason: `was silent for ${silence}: its process is frozen, dead or cut off` })
      } else if (this.isStalled(peer)) this.#expel(peer, { reason: `could not be reached with data, ${STALLED}` })
      else if (!this.awaitsWordFrom(peer)) peer.stream.tick(detector.heartbeatMillis)
    }
  }

  protected onDatagram(from: Address, datagram: Datagram): void {
    const peer = this.peers.get(from)
    switch (datagram.kind) {
      case "knock":
        return this.#answer(from, datagram)
      case "here":
        return this.#program ? this.onRival(from, datagram) : this.drop()
      case "join":
        if (peer) return
        if (!this.#isOpen || this.#departed.has(from)) return this.onUnknownSender(from)
        this.open(from).stream.tick(0)
        return this.io.emit({ kind: "arrived", address: from, hello: datagram.hello })
      case "farewell":
        this.#rivals.forget(from)
        if (peer) this.#expel(peer, { reason: datagram.reason, output: datagram.output })
        if (this.#leaving?.delete(from) && this.#leaving.size === 0) this.io.emit({ kind: "closed" })
        return
      default:
        this.drop()
    }
  }

  protected onNote(peer: Peer, note: Note): void {
    switch (note.kind) {
      case "where":
        return this.introduce(peer, note.worker)
      case "unreachable": {
        const other = this.peers.get(note.address)
        if (other) this.#expel(other, { reason: "could not be reached from another host" })
        return
      }
      case "dropped":
        return this.#warn(`A host has dropped ${malformed(note.count)}`)
      case "exited":
        if (!peer.nodes.delete(note.worker)) return this.drop()
        this.routes.delete(note.worker)
        return this.io.emit({ kind: "note", address: peer.address, note })
      case "retiring":
      case "output":
        return this.io.emit({ kind: "note", address: peer.address, note })
      default:
        this.drop()
    }
  }

  protected acceptsFrom(peer: Peer, node: WorkerId): boolean {
    return peer.nodes.has(node)
  }

  protected onUnknownSender(address: Address): undefined {
    const unknown: Leave = this.#leaving
      ? { kind: "leave", dismissed: true, reason: ENDED }
      : { kind: "leave", dismissed: false, reason: "is not part of the cluster" }
    this.post(address, this.#departed.get(address) ?? unknown)
  }

  /** The other side cannot parse this answer, but the packet's prefix tells it our version. */
  protected onOtherVersion(from: Address, version: number): void {
    this.post(from, { kind: "leave", dismissed: false, reason: "speaks another protocol" })
    if (this.#otherVersions.has(version)) return
    this.#otherVersions.add(version)
    this.#warn(
      `A host that speaks protocol ${version} was refused, as this program speaks protocol ${PROTOCOL_VERSION}. Install the same version of Tutti on both sides.`,
    )
  }

  protected onBroken(peer: Peer): void {
    this.#expel(peer, { reason: "sent a batch that is malformed, or too large for this process's memory" })
  }

  protected onDropped(count: number): void {
    this.#warn(`The controller has dropped ${malformed(count)}`)
  }

  /** What it says of itself to whoever looks for a controller. */
  protected get here(): DatagramOf<"here"> {
    return { kind: "here", liveness: this.detector.liveness, program: this.#program, rivals: this.#rivals.count }
  }

  /** Whether it must send that peer no segment yet, which would pass for an admission. */
  protected awaitsWordFrom(_peer: Peer): boolean {
    return false
  }

  /** Another controller with the cluster's name has answered. */
  protected onRival(from: Address, { program, term }: DatagramOf<"here">): void {
    if (term && this.detector.time < NEWCOMER_MILLIS) this.io.emit({ kind: "displaced", by: describe(program) })
    else this.#meet(from, program)
  }

  protected introduce(asker: Peer, worker: WorkerId): void {
    const home = this.routes.get(worker)
    if (home) this.pair(asker.address, home.address)
    this.note(asker, { kind: "at", worker, address: home?.address })
  }

  /** Each of the two is to be told when the other leaves. */
  protected pair(one: Address, other: Address): void {
    this.#partnersOf(one).add(other)
    this.#partnersOf(other).add(one)
  }

  protected tellPartnersOf(address: Address): void {
    for (const other of this.#partners.get(address) ?? []) {
      this.#partners.get(other)?.delete(address)
      const partner = this.peers.get(other)
      if (partner) this.note(partner, { kind: "gone", address })
    }
    this.#partners.delete(address)
  }

  /** A process has been expelled, and nobody else knows yet. */
  protected onExpelled(address: Address): void {
    this.tellPartnersOf(address)
  }

  get #isOpen(): boolean {
    return !this.#leaving && !this.#failed
  }

  #answer(from: Address, { program }: DatagramOf<"knock">): void {
    // A controller listens at the discovery address, so it receives its own discovery requests.
    if (!this.#isOpen || from === this.io.address) return
    if (program) this.#meet(from, program)
    this.post(from, this.here)
  }

  #meet(rival: Address, program: ControllerInfo | undefined): void {
    const warning = this.#rivals.hear(rival, program, this.detector.time)
    if (warning) this.io.contested?.(warning)
  }

  #warn(message: string): void {
    this.io.emit({ kind: "warning", message })
  }

  #partnersOf(address: Address): Set<Address> {
    const partners = this.#partners.get(address) ?? new Set()
    this.#partners.set(address, partners)
    return partners
  }

  #expel(peer: Peer, exit: HostExit, dismissed = false): void {
    const { address } = peer
    this.shut(peer)
    const leave: Leave = { kind: "leave", dismissed, reason: exit.reason }
    this.#departed.set(address, leave)
    this.post(address, leave)
    this.onExpelled(address)
    this.io.emit({ kind: "left", address, exit, dismissed })
  }

  #close(): void {
    this.#leaving = new Set(this.detector.isDown ? [] : this.peers.keys())
    this.#partners.clear()
    if (this.#rivals.count > 0) this.post(DISCOVERY_ADDRESS, { kind: "farewell", reason: ENDED })
    for (const peer of this.peers.values()) this.#expel(peer, { reason: ENDED }, true)
    if (this.#leaving.size === 0) this.io.emit({ kind: "closed" })
  }
}

const malformed = (count: number): string =>
  `${count} malformed ${count === 1 ? "packet" : "packets"}. Something other than Tutti may be publishing on its subjects, or they were damaged on the way.`
