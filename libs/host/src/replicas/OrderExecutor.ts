/** A replica's side of orders: it has its managers carry them out, and reports back. orders.ts has the protocol. No I/O. */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import {
  type Arrival,
  type HostExit,
  type HostOrder,
  InvalidConfig,
  type Launch,
  type LaunchFailed,
  type Placement,
  type WorkerId,
} from "tutti/plugin"
import { type Address, messageOf } from "../Carrier.ts"
import type { OpenManager } from "../controller/launchers.ts"
import { OrderTracker } from "../controller/OrderTracker.ts"
import type { MemberCommand } from "../endpoint/MemberEndpoint.ts"
import type { NoteOf } from "../endpoint/notes.ts"
import type { OutputStream } from "../process/brief.ts"
import { type FromExecutor, isToExecutor, type ToExecutor } from "./orders.ts"

type StartError = InvalidConfig | LaunchFailed

/** The effects of an order executor, supplied by a real replica or by a simulation. */
export interface OrderExecutorIo {
  /** Goes to the replica's endpoint. */
  command(command: MemberCommand): void
  managerFor(launch: Launch): Effect.Effect<OpenManager, StartError>
  /** Letters and digits that no order of the cluster has had. */
  newTag(): string
  /** The welcome for the hosts of an order. Its settings must name this replica as the `program`. */
  welcome(order: OrderTracker): NoteOf<"welcome">
  /** Calls back once the reader has taken the lines, if asked to. */
  print(stream: OutputStream, workers: ReadonlyArray<WorkerId>, lines: ReadonlyArray<string>, done?: () => void): void
  /** Runs an effect for no longer than the replica lasts. */
  fork(effect: Effect.Effect<void>): void
  now(): number
}

type JoinedHost = Omit<Extract<ToExecutor, { kind: "host" }>, "kind">

interface Order {
  readonly tracker: OrderTracker
  readonly arrival: Deferred.Deferred<Arrival, StartError>
  readonly joined: Map<number, JoinedHost>
  /** For each host, the workers that its output is attributed to. Output can arrive after it has left. */
  readonly authors: Map<number, ReadonlyArray<WorkerId>>
  /** Whether the present coordinator has asked for it. */
  isWanted: boolean
}

/** The coordinator counts the workers that fail. */
const UNCOUNTED = { failed: () => {} }

export class OrderExecutor {
  readonly #io: OrderExecutorIo
  readonly #orders = new Map<string, Order>()
  /** A replacement is known by having the very `command` of its predecessor, which the wire does not keep. */
  readonly #commands = new Map<string, ReadonlyArray<string>>()
  /** How many coordinators have taken stock. */
  #stocks = 0

  constructor(io: OrderExecutorIo) {
    this.#io = io
  }

  /** Takes the `message` of an `order` note. */
  handle(message: unknown): void {
    if (!isToExecutor(message)) return
    switch (message.kind) {
      case "launch":
        return this.#launch({ ...message, launch: this.#withKnownCommand(message.launch) })
      case "abandon":
        return this.#update(message.tag, ({ tracker }) => tracker.abandon())
      case "host":
        return this.#update(message.tag, (order) => this.#join(order, message))
      case "left":
        return this.#update(message.tag, (order) => this.#leave(order, message.index, message.how))
      case "stock":
        return this.#takeStock(message.hosts)
      case "sweep":
        for (const [tag, { isWanted }] of this.#orders) if (!isWanted) this.handle({ kind: "abandon", tag })
        return this.#tell({ kind: "swept", request: message.request })
      case "print": {
        const { address, stream, workers, lines } = message
        return this.#io.print(stream, workers, lines, () => this.#tell({ kind: "printed", address }))
      }
    }
  }

  #withKnownCommand(launch: Launch): Launch {
    if (!launch.command) return launch
    const key = JSON.stringify(launch.command)
    if (!this.#commands.has(key)) this.#commands.set(key, launch.command)
    return { ...launch, command: this.#commands.get(key) }
  }

  #takeStock(hosts: ReadonlyArray<JoinedHost>): void {
    this.#stocks++
    for (const host of hosts) this.#update(host.tag, (order) => this.#join(order, host))
    const present = new Set<Address>(hosts.map(({ address }) => address))
    for (const tag of this.#orders.keys())
      this.#update(tag, (order) => {
        order.isWanted = false
        for (const { index, address } of order.joined.values())
          if (!present.has(address)) this.#leave(order, index, "lost")
        this.#repeatDeadlines(order)
      })
  }

  #launch({ request, launch, workers }: Extract<ToExecutor, { kind: "launch" }>): void {
    let missing = workers
    let adopted: Order | undefined
    for (const order of this.#orders.values()) {
      const { tracker } = order
      const isLeftOver = !order.isWanted && tracker.isAwaited && tracker.launch.id === launch.id
      if (!isLeftOver || tracker.awaitedWorkers > missing) continue
      missing -= tracker.awaitedWorkers
      adopted = order
      this.#announce(request, order)
    }
    const placing = adopted && missing === 0 ? Deferred.await(adopted.arrival) : this.#place(request, launch, missing)
    const refuse = (cause: Cause.Cause<StartError>): void => {
      const error = Cause.squash(cause)
      this.#tell({ kind: "refused", request, message: messageOf(error), isInvalid: error instanceof InvalidConfig })
    }
    const confirm = (arrival: Arrival) => this.#tell({ kind: "placed", request, arrival })
    this.#io.fork(Effect.matchCause(placing, { onSuccess: confirm, onFailure: refuse }))
  }

  #place(request: string, launch: Launch, workers: number): Effect.Effect<Arrival, StartError> {
    const stocks = this.#stocks
    return Effect.flatMap(this.#io.managerFor(launch), (manager) => {
      // The coordinator that asked is gone, and its successor asks by itself.
      if (stocks !== this.#stocks) return Effect.succeed("now")
      const tracker = new OrderTracker(UNCOUNTED, this.#io.newTag(), launch, workers, manager.spansMachines)
      const order: Order = {
        tracker,
        arrival: Deferred.makeUnsafe(),
        joined: new Map(),
        authors: new Map(),
        isWanted: true,
      }
      this.#orders.set(tracker.tag, order)
      this.#announce(request, order)
      const placed = (placement: Placement): Arrival => {
        tracker.placed(placement)
        return placement.arrival
      }
      return Effect.map(manager.launch(tracker, this.#reports(order)), placed).pipe(
        Effect.onExit((exit) => {
          this.#update(tracker.tag, () => exit._tag === "Failure" && tracker.abandon())
          return Deferred.done(order.arrival, exit)
        }),
      )
    })
  }

  #announce(request: string, order: Order): void {
    const { tag, workers, awaited, isCostly } = order.tracker
    const welcome = this.#io.welcome(order.tracker)
    order.isWanted = true
    this.#tell({ kind: "opened", request, tag, workers, awaited: [...awaited], isCostly, welcome })
    this.#repeatDeadlines(order)
  }

  #reports({ tracker, joined, authors }: Order): Pick<HostOrder, "exited" | "expires" | "failed" | "output"> {
    const { tag } = tracker
    return {
      exited: (index, { reason, output }) => {
        const exit: HostExit = { reason, output }
        const address = joined.get(index)?.address
        this.#tell({ kind: "exited", tag, index, exit })
        // There may be no coordinator just now, and the next one would wait for this host.
        if (address !== undefined) this.#io.command({ kind: "mourn", address, exit: { reason } })
        this.#update(tag, () => tracker.miss(index, exit))
      },
      expires: (index, inMillis) => {
        tracker.deadlines.set(index, this.#io.now() + inMillis)
        this.#tellDeadline(tracker, index)
      },
      failed: (error) => {
        this.#tell({ kind: "failed", tag, message: error.message })
        this.#update(tag, () => tracker.abandon())
      },
      output: (index, stream, line) => {
        const workers = authors.get(index)
        if (workers) this.#io.print(stream, workers, [line])
      },
    }
  }

  #join({ tracker, joined, authors }: Order, host: JoinedHost): void {
    const { index } = host
    tracker.claim(index)
    if (!joined.has(index)) tracker.tell((placement) => placement.joined?.(index))
    joined.set(index, host)
    authors.set(index, host.workers)
  }

  #leave({ tracker, joined }: Order, index: number, how: "dismissed" | "lost"): void {
    tracker.deadlines.delete(index)
    if (joined.delete(index)) tracker.tell((placement) => placement.left(index, how))
  }

  /** Changes an order, and forgets it if nothing is left of it. */
  #update(tag: string, change: (order: Order) => unknown): void {
    const order = this.#orders.get(tag)
    if (!order) return
    change(order)
    if (order.tracker.isAwaited || order.joined.size > 0 || !this.#orders.delete(tag)) return
    this.#tell({ kind: "closed", tag })
  }

  #repeatDeadlines({ tracker }: Order): void {
    for (const index of tracker.deadlines.keys()) this.#tellDeadline(tracker, index)
  }

  #tellDeadline({ tag, deadlines }: OrderTracker, index: number): void {
    const inMillis = Math.max(0, Math.floor(deadlines.get(index)! - this.#io.now()))
    this.#tell({ kind: "expires", tag, index, inMillis })
  }

  #tell(message: FromExecutor): void {
    this.#io.command({ kind: "tell", note: { kind: "order", message } })
  }
}
