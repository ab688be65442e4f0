import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as References from "effect/References"
import * as Scope from "effect/Scope"
import { Library } from "../code/Library.ts"
import { Dispatcher } from "../dispatch/Dispatcher.ts"
import { InvalidValue, WorkerLost } from "../Errors.ts"
import { Executor } from "../execution/Executor.ts"
import type { Address, Handle, HandleKind } from "../handles/Handle.ts"
import { HandleTable } from "../handles/HandleTable.ts"
import { Members } from "../membership/Members.ts"
import { warning } from "../membership/requests.ts"
import type { Probe } from "../watch/Probe.ts"
import { expect } from "../wire/Decoder.ts"
import type { Evidence, Ledger, Signal } from "../wire/Ledger.ts"
import { type Handler, Link, type LinkOwner } from "../wire/Link.ts"
import { type Batch, CONTROLLER, type Port, type WorkerId } from "../wire/Port.ts"
import type { Limits } from "./Limits.ts"
import type { Cancel, Platform } from "./Platform.ts"
import { type Service, tell } from "./procedure.ts"
import { Cluster } from "./service.ts"

/** The operations and kinds of handle that a node understands. */
export interface Protocol {
  readonly services: ReadonlyMap<string, Service>
  readonly handles: ReadonlyMap<string, HandleKind>
}

/** What one subject, such as futures or channels, keeps on a node. It is made when it is first needed. */
export interface Part {
  /** Another node is gone. */
  peerLost?(peer: WorkerId): void
  /** This node is retiring and has no work left: the time to hand over what must outlive it. */
  handOver?(): Effect.Effect<void>
  /** The cluster is about to close: what is left of the work that it sent and nobody waits for, if any is. */
  finishSends?(): Effect.Effect<void> | undefined
  /** What `Cluster.stats` shows of it. */
  stats?(): object
}

export interface NodeOptions {
  readonly id: WorkerId
  readonly ledger: Ledger
  readonly platform: Platform
  readonly limits: Limits
  readonly protocol: Protocol
}

/** One event loop that speaks the protocol: the controller, a worker or a client. */
export class Node implements LinkOwner {
  readonly id: WorkerId
  readonly platform: Platform
  readonly limits: Limits
  readonly ledger: Ledger
  readonly members: Members
  readonly library: Library
  readonly handles: HandleTable
  readonly dispatcher: Dispatcher
  readonly executor: Executor
  /** Closes when the node leaves. */
  readonly scope: Scope.Closeable = Scope.makeUnsafe()
  /** For what the finalizers of `scope` still need, such as the store. On the controller it outlasts the workers. */
  readonly lastScope: Scope.Closeable = Scope.makeUnsafe()
  /** The services of the fibers that this node starts. */
  context: Context.Context<Cluster>
  /** Whether errors get the stack of their call site, which costs more than a call. */
  keepsCallSites = false
  /** Present while the cluster is watched. */
  probe: Probe | undefined
  isClosed = false
  /** Batches that broke the protocol. */
  malformed = 0
  readonly links = new Map<WorkerId, Link>()
  readonly parts = new Map<unknown, Part>()
  readonly #protocol: Protocol
  readonly #gone = new Set<WorkerId>()
  readonly #timers = new Set<Cancel>()
  #port!: Port
  #cutOff: WorkerLost | undefined
  #unflushed: Array<Link> = []

  constructor({ id, ledger, platform, limits, protocol }: NodeOptions) {
    this.id = id
    this.ledger = ledger
    this.platform = platform
    this.limits = limits
    this.#protocol = protocol
    this.context = Context.add(platform.context, Cluster, this)
    this.members = new Members(this)
    this.library = new Library(this)
    this.handles = new HandleTable()
    this.dispatcher = new Dispatcher(this)
    this.executor = new Executor(this)
  }

  /** Comes before any other node is spoken to. It is a step of its own, since a transport needs the controller to open. */
  connect(port: Port): void {
    this.#port = port
    port.listen((from, batch) => this.#receive(from, batch))
  }

  part<P extends object>(type: new (node: Node) => P): P {
    let part = this.parts.get(type) as P | undefined
    if (!part) {
      part = new type(this)
      this.parts.set(type, part)
    }
    return part
  }

  /** Links open on first use. One to a node that is not there closes soon after, which fails its requests. */
  link(peer: WorkerId): Link {
    const known = this.links.get(peer)
    if (known) return known
    const link = new Link(this, peer)
    this.links.set(peer, link)
    if (this.isClosed) this.platform.defer(() => this.lose(peer, this.#closedError(peer)))
    else if (peer !== this.id) this.members.watch(peer)
    return link
  }

  /** Ends all that this node has to do with another. */
  lose(peer: WorkerId, error: Error, evidence?: Evidence): void {
    // An id that nobody has yet may be given out later.
    if (error instanceof WorkerLost) this.#gone.add(peer)
    const link = this.links.get(peer)
    this.links.delete(peer)
    this.dispatcher.whilePaused(() => {
      this.dispatcher.dropLane(peer)
      link?.close(error, evidence)
    })
    this.handles.peerLost(peer)
    for (const part of this.parts.values()) part.peerLost?.(peer)
    if (error instanceof WorkerLost && !this.isClosed) this.#port.forget(peer)
  }

  hasLost(peer: WorkerId): boolean {
    return this.#gone.has(peer)
  }

  signal(to: WorkerId, signal: Signal, answer?: (started: number) => void): void {
    if (to !== this.id) return this.#port.signal(to, signal, answer)
    const started = this.ledger.apply(to, signal)
    if (answer) this.platform.defer(() => answer(started))
  }

  /** A timer that ends with the node. */
  after(millis: number, run: () => void): Cancel {
    if (this.isClosed) return () => {}
    const stop = this.platform.after(millis, () => {
      this.#timers.delete(stop)
      run()
    })
    this.#timers.add(stop)
    return () => {
      if (this.#timers.delete(stop)) stop()
    }
  }

  fork<A, E>(effect: Effect.Effect<A, E, Cluster>): Fiber.Fiber<A, E> {
    return Effect.runForkWith(this.context)(effect)
  }

  /** Tells the user of something that nobody is waiting to hear. */
  warn(message: string): void {
    if (this.id !== CONTROLLER) return tell(this, CONTROLLER, warning, message)
    this.probe?.failed(undefined, message)
    this.fork(Effect.provideService(Effect.logWarning(message), References.LogToStderr, true))
  }

  /** Stops at once. All that is pending fails, with `cause` if the node was cut off. */
  close(cause?: WorkerLost): void {
    if (this.isClosed) return
    this.#cutOff = cause
    this.flushAll()
    this.isClosed = true
    for (const stop of this.#timers) stop()
    this.#timers.clear()
    this.dispatcher.close()
    for (const peer of Array.from(this.links.keys())) this.lose(peer, this.#closedError(peer))
    this.handles.releaseAll()
    this.fork(Effect.ensuring(Scope.close(this.scope, Exit.void), Scope.close(this.lastScope, Exit.void)))
  }

  flushAll(): void {
    for (const link of this.#unflushed) link.flush()
  }

  /** User code comes next, and may keep the event loop for long. */
  hurry(now: number = this.platform.now()): void {
    for (const link of this.#unflushed) link.hurry(now)
  }

  flushSoon(link: Link): void {
    if (this.#unflushed.push(link) === 1) this.platform.defer(this.#endTurn)
  }

  now(): number {
    return this.platform.now()
  }

  deliver(to: WorkerId, batch: Batch): void {
    if (this.isClosed) return
    if (to === this.id) this.platform.defer(() => this.#receive(to, batch))
    else this.#port.send(to, batch)
  }

  sharesMemory(peer: WorkerId): boolean {
    return peer === this.id || this.#port.sharesMemory(peer)
  }

  addressOf(handle: Handle): Address {
    return handle.addressOn(this)
  }

  handleAt(address: Address): Handle {
    const kind = this.#protocol.handles.get(address[0])
    expect(kind && Number.isInteger(address[1]), "the address of a handle")
    return kind.revive(this, address)
  }

  handlerFor(name: string, constants: ReadonlyArray<unknown>): Handler {
    const message = `Worker ${this.id} does not know the operation "${name}". Run the same version of Tutti on every node.`
    return (
      this.#protocol.services.get(name)?.handler(this, constants) ??
      ((request) => request.fail(new InvalidValue({ message })))
    )
  }

  readonly #endTurn = (): void => {
    const links = this.#unflushed
    this.#unflushed = []
    for (const link of links) link.flushScheduled()
  }

  #receive(from: WorkerId, batch: Batch): void {
    if (this.isClosed || this.#gone.has(from)) return
    try {
      this.link(from).receive(batch)
    } catch (error) {
      // The rest of the batch is lost, and someone may be waiting for it. Losing the peer ends that wait.
      this.malformed++
      this.members.expel(from, `sent worker ${this.id} something that it could not read (${String(error)})`)
    }
    this.executor.drain()
  }

  #closedError(worker: WorkerId): WorkerLost {
    if (this.#cutOff) return this.#cutOff
    const message = `Worker ${worker} is gone, since the cluster has closed. Finish the work inside the cluster's scope.`
    return new WorkerLost({ worker, reason: "the cluster has closed", message })
  }
}
