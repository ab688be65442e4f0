import { decodeWith } from "../../code/schemas.ts"
import type { Waiter } from "../../execution/Activity.ts"
import type { Entry } from "../../handles/HandleTable.ts"
import { type Holdup, Holdups } from "../../handles/Holdups.ts"
import type { Node } from "../../node/Node.ts"
import type { Rank } from "../../state/Rank.ts"
import { sealError, unseal } from "../../wire/codec.ts"
import type { Pending } from "../../wire/Link.ts"
import type { ActorDefinition } from "../definition.ts"
import type { LifeEnd, RunNews, RunOrder, Spawned } from "../protocol.ts"
import type { Identity } from "../Self.ts"
import { holdupsAmong } from "./cycles.ts"
import { type Ending, Instance } from "./Instance.ts"
import type { Life } from "./Life.ts"
import type { Letter } from "./Mailbox.ts"
import type { ActorStats, Resident } from "./Stage.ts"

/** One life of a spawned actor. Its keeper hears how it ended, and decides whether there is another. */
export class SpawnedInstance extends Instance implements Entry, Resident {
  static readonly noun = "actor"
  readonly identity: Identity | undefined
  readonly spawned: Spawned
  readonly spawner: Waiter | undefined
  readonly id: number
  readonly #order: RunOrder
  readonly #keeper: Pending<LifeEnd>
  readonly #listeners: Array<() => void> = []
  #isOver = false

  constructor(node: Node, definition: ActorDefinition, order: RunOrder, keeper: Pending<LifeEnd>) {
    super(node, definition, order.mailbox ?? definition.mailbox)
    const { name } = order.actor
    this.identity = name === undefined ? undefined : { actor: definition.name, kind: "named", key: name }
    this.spawned = order.actor
    this.spawner = order.waiter
    this.#order = order
    this.#keeper = keeper
    this.id = node.handles.add(this)
    this.stage.residents.add(this)
    node.part(Holdups).watch(this)
  }

  /** The keeper learns the place first, so that the start function can send to its own actor. */
  begin(): void {
    this.#keeper.item?.({ type: "placed", id: this.id, mailbox: this.mailbox.capacity } satisfies RunNews)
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

  rank(): Rank | undefined {
    return this.#order.rank
  }

  holdups(): Iterable<Holdup> {
    return holdupsAmong([this])
  }

  protected args(): unknown {
    return decodeWith(this.definition.args, unseal(this.#order.args), "argument", this.label)
  }

  protected started(life: Life): void {
    this.#keeper.item?.({ type: "started", handlers: life.handlerNames() } satisfies RunNews)
  }

  protected putAway(letter: Letter): void {
    this.refuse(letter, this.life!.noHandler(String(letter.slot.handler)))
    this.stage.schedule(this)
  }

  protected ended({ reason, error, wasHeard }: Ending): void {
    this.#isOver = true
    this.node.handles.release(this.id)
    this.stage.residents.delete(this)
    this.node.part(Holdups).forget(this)
    this.declineAll()
    this.#keeper.reply({ reason, error: error && sealError(error), wasHeard })
    for (const listener of this.#listeners) listener()
  }
}
