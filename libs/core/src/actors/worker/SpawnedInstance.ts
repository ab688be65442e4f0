import { deserialize, serializeError } from "../../codec/codec.ts"
import { decodeWith } from "../../codec/schemas.ts"
import type { Entry } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { type Stall, StallDetector } from "../../kernel/StallDetector.ts"
import type { FencingToken } from "../../plugins/FencingToken.ts"
import type { IncarnationEnd, RunNews, RunOrder, Spawned } from "../../protocol/actors.ts"
import type { Waiter } from "../../protocol/node.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import type { ActorDefinition } from "../definition.ts"
import type { Identity } from "../Self.ts"
import { stallsAmong } from "./cycles.ts"
import type { Incarnation } from "./Incarnation.ts"
import { Instance, type Termination } from "./Instance.ts"
import type { Envelope } from "./Mailbox.ts"
import type { ActorStats, Resident } from "./Residents.ts"

/** One incarnation of a spawned actor. Its owner hears how it ended, and decides whether there is another. */
export class SpawnedInstance extends Instance implements Entry, Resident {
  static readonly noun = "actor"
  readonly identity: Identity | undefined
  readonly spawned: Spawned
  readonly spawner: Waiter | undefined
  readonly id: number
  readonly #order: RunOrder
  readonly #owner: Pending<IncarnationEnd>
  readonly #listeners: Array<() => void> = []
  #isOver = false

  constructor(node: Node, definition: ActorDefinition, order: RunOrder, owner: Pending<IncarnationEnd>) {
    super(node, definition, order.mailbox ?? definition.mailbox)
    const { name } = order.actor
    this.identity = name === undefined ? undefined : { actor: definition.name, kind: "named", key: name }
    this.spawned = order.actor
    this.spawner = order.waiter
    this.#order = order
    this.#owner = owner
    this.id = node.handles.add(this)
    this.host.residents.add(this)
    node.get(StallDetector).watch(this)
  }

  /** The owner learns the place first, so that the start function can send to its own actor. */
  begin(): void {
    this.#owner.item?.({ type: "placed", id: this.id, mailbox: this.mailbox.capacity } satisfies RunNews)
    if (!this.#isOver) this.start()
  }

  move(done: () => void): void {
    this.#listeners.push(done)
    this.halt("after-message", { reason: "moved" })
  }

  abort(done: () => void): void {
    this.#listeners.push(done)
    this.release()
  }

  release(): void {
    if (!this.#isOver) this.halt("now", { reason: "stopped" })
  }

  stats(): ActorStats {
    const { size, waiting } = this.mailbox
    return { actor: this.label, kind: "actor", instances: 1, mailbox: size + waiting, restarts: this.#order.restarts }
  }

  fencingToken(): FencingToken | undefined {
    return this.#order.rank
  }

  stalls(): Iterable<Stall> {
    return stallsAmong([this])
  }

  protected args(): unknown {
    return decodeWith(this.definition.args, deserialize(this.#order.args), "argument", this.label)
  }

  protected started(incarnation: Incarnation): void {
    this.#owner.item?.({ type: "started", handlers: incarnation.handlerNames() } satisfies RunNews)
  }

  protected passivate(envelope: Envelope): void {
    this.refuse(envelope, this.incarnation!.noHandler(String(envelope.binding.handler)))
    this.host.schedule(this)
  }

  protected ended({ reason, error, wasHeard }: Termination): void {
    this.#isOver = true
    this.node.handles.release(this.id)
    this.host.residents.delete(this)
    this.node.get(StallDetector).forget(this)
    this.declineAll()
    this.#owner.reply({ reason, error: error && serializeError(error), wasHeard })
    for (const listener of this.#listeners) listener()
  }
}
