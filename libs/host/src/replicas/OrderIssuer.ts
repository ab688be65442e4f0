/** A coordinator's side of the orders that replicas carry out. orders.ts has the protocol. No I/O. */
import {
  type Arrival,
  type HostOrder,
  type HostPlan,
  InvalidConfig,
  type Launch,
  LaunchFailed,
  type WorkerId,
} from "tutti/plugin"
import type { Epoch } from "#core/wire"
import type { HostRegistry } from "../controller/HostRegistry.ts"
import type { OrderTracker } from "../controller/OrderTracker.ts"
import type { NoteOf } from "../endpoint/notes.ts"
import type { FromExecutor, ToExecutor } from "./orders.ts"

/** What became of a launch. */
export type Outcome = Arrival | InvalidConfig | LaunchFailed

interface Request {
  readonly replica: WorkerId
  /** A sweep has none. */
  readonly launch?: Launch
  isAbandoned?: boolean
  readonly orders: Array<OrderTracker>
  done?(outcome: Outcome): void
}

interface Entry {
  readonly replica: WorkerId
  /** The hosts that an earlier coordinator admitted, and those that this one awaits, have a tracker each. */
  readonly reports: Array<Omit<HostOrder, keyof HostPlan>>
  inherited?: OrderTracker
  /** That of the hosts which this coordinator awaits, once the replica has told of the order. */
  opened?: OrderTracker
}

export class OrderIssuer {
  readonly #registry: HostRegistry
  readonly #epoch: Epoch
  readonly #tell: (replica: WorkerId, message: ToExecutor) => void
  readonly #requests = new Map<string, Request>()
  readonly #entries = new Map<string, Entry>()
  readonly #welcomes = new WeakMap<Launch, NoteOf<"welcome">>()
  #lastRequest = 0

  constructor(registry: HostRegistry, epoch: Epoch, tell: (replica: WorkerId, message: ToExecutor) => void) {
    this.#registry = registry
    this.#epoch = epoch
    this.#tell = tell
  }

  /** Whether a host with that tag should wait, since its order may be one that a replica has yet to tell of. */
  mayHearOf(tag: string): boolean {
    return !this.#entries.get(tag)?.opened && this.#requests.size > 0
  }

  replicaOf(tag: string): WorkerId | undefined {
    return this.#entries.get(tag)?.replica
  }

  /** The most workers that a host with that tag is given. */
  threadsOf(tag: string): number {
    return this.#entries.get(tag)?.opened?.threads ?? 0
  }

  /** A host is set up as the replica that launched it says. */
  welcomeFor(launch: Launch): NoteOf<"welcome"> | undefined {
    return this.#welcomes.get(launch)
  }

  launch(replica: WorkerId, launch: Launch, workers: number, done: (outcome: Outcome) => void): void {
    this.#tell(replica, { kind: "launch", request: this.#open({ replica, launch, orders: [], done }), launch, workers })
  }

  sweep(replica: WorkerId): void {
    this.#tell(replica, { kind: "sweep", request: this.#open({ replica, orders: [] }) })
  }

  abandon(launch: Launch): void {
    for (const request of this.#requests.values()) if (request.launch === launch) request.isAbandoned = true
    this.#registry.abandon(launch)
  }

  /** The tracker for the hosts of an order that were admitted in earlier epochs. */
  inherit(tag: string, launch: Launch, isCostly: boolean): OrderTracker {
    const entry = this.#entryOf(tag, launch.replica!)
    entry.inherited ??= this.#track(entry, this.#registry.order(tag, launch, 0, isCostly))
    return entry.inherited
  }

  handle(replica: WorkerId, message: Exclude<FromExecutor, { kind: "printed" }>): void {
    if ("request" in message) return this.#onAnswer(message)
    const entry = this.#entries.get(message.tag)
    if (entry?.replica !== replica) return
    if (message.kind === "closed") return void this.#entries.delete(message.tag)
    for (const reports of entry.reports) {
      if (message.kind === "exited") reports.exited(message.index, message.exit)
      else if (message.kind === "expires") reports.expires(message.index, message.inMillis)
      else reports.failed(new LaunchFailed({ message: message.message }))
    }
  }

  replicaLost(replica: WorkerId): void {
    for (const [tag, entry] of this.#entries) if (entry.replica === replica) this.#entries.delete(tag)
    for (const [id, request] of this.#requests) if (request.replica === replica) this.#end(id, replicaGone(replica))
  }

  #open(request: Request): string {
    const id = `${this.#epoch}.${++this.#lastRequest}`
    this.#requests.set(id, request)
    return id
  }

  #onAnswer(message: Extract<FromExecutor, { request: string }>): void {
    if (message.kind === "opened") return this.#opened(message)
    if (message.kind !== "refused") return this.#end(message.request, "arrival" in message ? message.arrival : "now")
    const Failure = message.isInvalid ? InvalidConfig : LaunchFailed
    this.#end(message.request, new Failure({ message: message.message }))
  }

  #opened({ request: id, tag, workers, awaited, isCostly, welcome }: Extract<FromExecutor, { kind: "opened" }>): void {
    const request = this.#requests.get(id)
    if (!request?.launch) return
    const entry = this.#entryOf(tag, request.replica)
    const order = this.#track(entry, this.#registry.order(tag, request.launch, workers, isCostly))
    const stillAwaited = new Set(awaited)
    for (const index of order.awaited) if (!stillAwaited.has(index)) order.claim(index)
    entry.opened = order
    request.orders.push(order)
    this.#welcomes.set(request.launch, { ...welcome, kind: "welcome" })
    if (request.isAbandoned) order.abandon()
  }

  #end(id: string, outcome: Outcome): void {
    const request = this.#requests.get(id)
    this.#requests.delete(id)
    if (typeof outcome !== "string") for (const order of request?.orders ?? []) order.abandon()
    request?.done?.(outcome)
  }

  #entryOf(tag: string, replica: WorkerId): Entry {
    const entry = this.#entries.get(tag) ?? { replica, reports: [] }
    this.#entries.set(tag, entry)
    return entry
  }

  #track({ replica, reports }: Entry, order: OrderTracker): OrderTracker {
    const { tag } = order
    reports.push(this.#registry.reports(order))
    order.placed({
      arrival: "queued",
      left: (index, how) => this.#tell(replica, { kind: "left", tag, index, how }),
      abandon: () => this.#tell(replica, { kind: "abandon", tag }),
    })
    return order
  }
}

export const replicaGone = (replica: WorkerId | undefined): LaunchFailed =>
  new LaunchFailed({
    message: `Workers could not be started, as replica ${replica}, which was to start them, is gone.`,
  })
