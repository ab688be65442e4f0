/**
 * A coordinator's network for one term: it ties the term, an endpoint, a host registry and an order issuer together. No I/O.
 *
 *     gathering --(every process of the stored roster is back or gone)--> rebuilding --(the core has its state)--> open
 *
 * These always hold:
 * - A process is in the stored roster, and its ids are reserved, before it is welcomed.
 * - A process is out of the stored roster before any other hears that it is gone. So no successor takes back a node
 *   whose loss was acted on, and a coordinator that has been deposed can neither admit nor lose one.
 * - The registry hears of nothing before the network is open, and then of each process's events in their order.
 */
import * as Effect from "effect/Effect"
import type { Arrival, HostExit, InvalidConfig, Launch, LaunchFailed, Port, WorkerId } from "tutti/plugin"
import type { CoordinatorNetwork, CoordinatorRoster, Term } from "#core/wire"
import type { Address } from "../Carrier.ts"
import { HostRegistry, hostHasLeft, isSelfStarted, type Member } from "../controller/HostRegistry.ts"
import type { ControllerCommand } from "../endpoint/ControllerEndpoint.ts"
import { type Hello, type NoteOf, STOPPED } from "../endpoint/notes.ts"
import { type CoordinatorEndpoint, SUSPECT_SILENCES, type TermEvent } from "./CoordinatorEndpoint.ts"
import { OrderIssuer, type Outcome, replicaGone } from "./OrderIssuer.ts"
import { isFromExecutor, type ToExecutor } from "./orders.ts"
import { StoredRoster } from "./StoredRoster.ts"

/** The effects of a term's network, supplied by a real candidate or by a simulation. It runs on its endpoint's thread. */
export interface TermNetworkIo {
  readonly term: Term
  readonly roster: CoordinatorRoster
  /** The welcome for clients, replicas and self-started hosts. Its `linkKey` gives way to the one that the members have. */
  readonly welcome: NoteOf<"welcome">
  now(): number
  after(millis: number, action: () => void): () => void
  /** The `defer` of node 1's platform. */
  defer(action: () => void): void
}

/** What a process keeps for the registry of the next coordinator. It changes only by gaining optional fields. */
interface MemberRecord extends Pick<Member, "capacity" | "isDraining" | "wallMarginMillis"> {
  readonly assignment?: ReturnType<typeof keptOf> | undefined
  readonly linkKey?: string | undefined
}

const ORPHANED: HostExit = { reason: "was dismissed, as the replica that launched it is gone" }

export class TermNetwork implements CoordinatorNetwork {
  readonly port: Port
  readonly #endpoint: CoordinatorEndpoint
  readonly #io: TermNetworkIo
  readonly #stored: StoredRoster
  readonly #registry: HostRegistry
  readonly #issuer: OrderIssuer
  readonly #awaited: Set<Address>
  readonly #returned = new Map<Address, NoteOf<"rejoin">>()
  /** Present until the network is open. */
  #heldBack: Array<TermEvent> | undefined = []
  /** The processes that have asked to join, and wait to hear of their order. */
  readonly #applicants = new Map<Address, Hello>()
  /** Launches whose ids are being reserved. */
  readonly #reserving = new Set<Launch>()
  #reservedId: WorkerId
  #linkKey: string | undefined
  #receive: Parameters<Port["listen"]>[0] = () => {}
  #admitted: Launch | undefined

  constructor(endpoint: CoordinatorEndpoint, io: TermNetworkIo) {
    const { term } = io
    this.#endpoint = endpoint
    this.#io = io
    this.#reservedId = term.lastId
    this.#linkKey = io.welcome.linkKey
    this.#stored = new StoredRoster(term.roster)
    this.#awaited = new Set(this.#stored.copies.keys())
    this.#registry = this.#makeRegistry()
    this.#issuer = new OrderIssuer(this.#registry, term.epoch, (replica, message) =>
      this.#tellExecutor(replica, message),
    )
    this.port = {
      listen: (receive) => void (this.#receive = receive),
      send: (to, batch) => endpoint.send(endpoint.id, to, batch),
      signal: (to, signal, answer) => endpoint.signal(endpoint.id, to, signal, answer),
      sharesMemory: () => false,
      forget: () => {},
    }
    const suspect = term.predecessor?.hasResigned === false ? term.predecessor.holder : undefined
    if (this.#awaited.size === 0) this.#rebuild()
    endpoint.beginTerm(
      {
        term: { run: term.run, epoch: term.epoch },
        event: (event) => this.#onEvent(event),
        receive: (from, batch) => this.#receive(from, batch),
      },
      Array.from(this.#stored.copies, ([address, copy]) => [address, copy === suspect]),
    )
  }

  launch(launch: Launch): Effect.Effect<Arrival, InvalidConfig | LaunchFailed> {
    return Effect.callback((resume) =>
      this.#launch(launch, (outcome) =>
        resume(typeof outcome === "string" ? Effect.succeed(outcome) : Effect.fail(outcome)),
      ),
    )
  }

  abandon(launch: Launch): void {
    this.#reserving.delete(launch)
    this.#issuer.abandon(launch)
  }

  stop(worker: WorkerId): void {
    this.#registry.stop(worker)
  }

  deposit(node: WorkerId, key: string, value: unknown): void {
    const address = this.#registry.hostOf(node)?.address
    if (address !== undefined) this.#tell(address, { kind: "deposit", node, key, value })
  }

  #makeRegistry(): HostRegistry {
    const { roster, welcome, now, after } = this.#io
    return new HostRegistry({
      now,
      after,
      roster: {
        admit: (launch, details) => {
          this.#admitted = launch
          return roster.admit(launch, details)
        },
        failed: (...report) => roster.failed(...report),
        closed: (error) => roster.closed(error),
        lost: (...report) => roster.lost(...report),
        retire: (...report) => roster.retire(...report),
        warn: (message) => roster.warn(message),
      },
      command: (command) => {
        // The registry starts each node as soon as it has admitted it.
        if (command.kind === "tell" && command.note.kind === "start")
          this.#tell(command.address, { ...command.note, launch: this.#admitted })
        else this.#endpoint.command(command)
      },
      welcome: (launch) =>
        (launch && this.#issuer.welcomeFor(launch)) ?? { ...welcome, linkKey: welcome.linkKey && this.#linkKey },
      print: () => {},
      changed: (member) => this.#onChanged(member),
    })
  }

  #onEvent(event: TermEvent): void {
    if (event.kind === "left") return this.#onLeft(event)
    if (event.kind === "returned") this.#returned.set(event.address, event.report)
    else if (this.#heldBack) this.#heldBack.push(event)
    else this.#handle(event)
    if (event.kind === "returned" || event.kind === "arrived") this.#accountFor(event.address)
  }

  #onLeft(event: Extract<TermEvent, { kind: "left" }>): void {
    const { address } = event
    this.#stored.copies.delete(address)
    this.#applicants.delete(address)
    const member = this.#registry.members.get(address)
    if (member?.hello.copy !== undefined)
      for (const host of [...member.workers].flatMap((replica) => this.#hostsOf(replica))) this.#dismissOrphan(host)
    this.#record(0, () => {
      this.#endpoint.settle(address)
      this.#returned.delete(address)
      if (this.#heldBack) this.#heldBack.push(event)
      else this.#handle(event)
      this.#accountFor(address)
    })
  }

  #accountFor(address: Address): void {
    if (this.#awaited.delete(address) && this.#awaited.size === 0) this.#rebuild()
  }

  #rebuild(): void {
    const reports = [...this.#returned]
    this.#returned.clear()
    for (const [address, report] of reports) this.#restore(address, report)
    const replicas = reports.flatMap(([, { hello, nodes }]) => (hello.copy === undefined ? [] : nodes))
    for (const { id } of replicas) this.#tellExecutor(id, { kind: "stock", hosts: this.#hostsOf(id).map(joinedHost) })
    this.#io.roster.rebuilt()
    // By then the core has asked for the launches that it still wants, and their ids are reserved before this.
    const open = (): void => {
      for (const { id } of replicas) if (this.#registry.hostOf(id)) this.#issuer.sweep(id)
      const heldBack = this.#heldBack ?? []
      this.#heldBack = undefined
      for (const [address, report] of reports) this.#replayExits(address, report)
      for (const host of this.#registry.members.values())
        if (host.assignment && !this.#registry.hostOf(replicaOf(host)!)) this.#dismissOrphan(host)
      for (const event of heldBack) this.#handle(event)
    }
    this.#io.defer(() => this.#record(0, open))
  }

  #restore(address: Address, { hello, record, nodes }: NoteOf<"rejoin">): void {
    const { assignment: kept, linkKey, ...state } = record as MemberRecord
    const assignment = kept && { order: this.#issuer.inherit(kept.tag, kept.launch, kept.isCostly), index: kept.index }
    const living = nodes.filter(({ exit }) => !exit)
    this.#linkKey = linkKey ?? this.#linkKey
    for (const { id, launch, deposits } of living) this.#io.roster.readmit(id, launch, { place: hello.place, deposits })
    this.#registry.restore({ ...state, address, hello, assignment, workers: new Set(living.map(({ id }) => id)) })
  }

  /** The core replaces a replica's workers that have not returned. Only its host knows of a self-started one. */
  #replayExits(address: Address, { nodes }: NoteOf<"rejoin">): void {
    for (const { id: worker, launch, exit } of nodes) {
      if (!exit) continue
      this.#registry.handle({ kind: "note", address, note: { ...exit, kind: "exited", worker } })
      if (launch && isSelfStarted(launch) && exit.loss.reason !== STOPPED)
        this.#launch({ ...launch, count: 1 }, () => {})
    }
  }

  #handle(event: TermEvent): void {
    if (event.kind === "warning") return this.#registry.handle(event)
    if (!("address" in event) || event.kind === "returned") return
    const { address } = event
    const member = this.#registry.members.get(address)
    const [replica] = member?.hello.copy === undefined ? [] : member.workers
    if (event.kind === "arrived") return this.#apply(address, event.hello)
    if (event.kind === "note" && event.note.kind === "output") return member && this.#print(member, event.note)
    if (event.kind !== "order") this.#registry.handle(event)
    if (replica === undefined) return
    if (event.kind === "left") this.#issuer.replicaLost(replica)
    else if (event.kind === "order" && isFromExecutor(event.message)) {
      if (event.message.kind === "printed") this.#tell(event.message.address, { kind: "printed" })
      else this.#issuer.handle(replica, event.message)
    }
    for (const [applicant, hello] of this.#applicants) this.#apply(applicant, hello)
  }

  #apply(address: Address, hello: Hello): void {
    const { tag } = hello
    if (!this.#endpoint.has(address)) return
    if (tag !== undefined && this.#issuer.mayHearOf(tag)) return void this.#applicants.set(address, hello)
    this.#applicants.delete(address)
    const replica = tag === undefined ? undefined : this.#issuer.replicaOf(tag)
    const copy = replica === undefined ? hello.copy : this.#registry.hostOf(replica)?.hello.copy
    this.#stored.copies.set(address, copy ?? "")
    const ids = hello.role === "client" ? 1 : tag === undefined ? hello.threads : this.#issuer.threadsOf(tag)
    this.#record(ids, () => this.#endpoint.has(address) && this.#registry.handle({ kind: "arrived", address, hello }))
  }

  #launch(launch: Launch, done: (outcome: Outcome) => void): void {
    const { replica } = launch
    this.#reserving.add(launch)
    // Ids never come back, so none is reserved for a host that may never come. Each that does has its own reserved.
    const ids = Math.min(launch.count, this.#registry.room)
    this.#record(ids, () => {
      if (!this.#reserving.delete(launch)) return done("now")
      const workers = this.#registry.refill(launch, ids)
      if (workers === 0 && launch.count > 0) done("now")
      else if (isSelfStarted(launch)) done(hostHasLeft())
      else if (replica === undefined || !this.#registry.hostOf(replica)) done(replicaGone(replica))
      else this.#issuer.launch(replica, launch, workers, done)
    })
  }

  /** Stores the roster and reserves that many more ids. The actions run in the order of these calls. */
  #record(ids: number, action: () => unknown): void {
    this.#reservedId += ids
    this.#io.term.record({ roster: this.#stored, lastId: this.#reservedId }, action)
  }

  #onChanged(member: Readonly<Member>): void {
    const { address, assignment, capacity, isDraining, wallMarginMillis } = member
    const kept = assignment && keptOf(assignment)
    const record: MemberRecord = { assignment: kept, capacity, isDraining, wallMarginMillis, linkKey: this.#linkKey }
    this.#tell(address, { kind: "enrolled", record })
    if (assignment) this.#tellExecutor(replicaOf(member), { kind: "host", ...joinedHost(member) })
  }

  #hostsOf(replica: WorkerId): Array<Readonly<Member>> {
    return [...this.#registry.members.values()].filter((member) => replicaOf(member) === replica)
  }

  /** The core stops its workers, which keeps their crash records. A host that has died too would never confirm that. */
  #dismissOrphan({ address, workers }: Readonly<Member>): void {
    const dismiss = () => this.#endpoint.command({ kind: "expel", address, exit: ORPHANED, dismissed: true })
    if (workers.size === 0) dismiss()
    else this.#io.after(SUSPECT_SILENCES * this.#endpoint.liveness.silenceMillis, dismiss)
  }

  #print(host: Readonly<Member>, { stream, lines }: NoteOf<"output">): void {
    const { address, authors } = host
    const replica = replicaOf(host)
    if (replica === undefined || !this.#registry.hostOf(replica)) this.#tell(address, { kind: "printed" })
    else this.#tellExecutor(replica, { kind: "print", address, stream, workers: authors, lines })
  }

  #tellExecutor(replica: WorkerId | undefined, message: ToExecutor): void {
    const address = replica === undefined ? undefined : this.#registry.hostOf(replica)?.address
    if (address !== undefined) this.#tell(address, { kind: "order", message })
  }

  #tell(address: Address, note: Extract<ControllerCommand, { kind: "tell" }>["note"]): void {
    this.#endpoint.command({ kind: "tell", address, note })
  }
}

const keptOf = ({ order: { tag, launch, isCostly }, index }: NonNullable<Member["assignment"]>) => ({
  tag,
  launch,
  isCostly,
  index,
})

const replicaOf = ({ assignment }: Readonly<Member>): WorkerId | undefined => assignment?.order.launch.replica

const joinedHost = ({ address, assignment, authors }: Readonly<Member>) => ({
  tag: assignment!.order.tag,
  index: assignment!.index,
  address,
  workers: authors,
})
