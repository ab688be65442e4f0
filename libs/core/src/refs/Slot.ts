import { type Place, Waitlist } from "../collections/Waitlist.ts"
import { RefUnset } from "../Errors.ts"
import type { HandleId } from "../handles/Handle.ts"
import { type Entry, released } from "../handles/HandleTable.ts"
import { type Holdup, Holdups } from "../handles/Holdups.ts"
import type { Node } from "../node/Node.ts"
import type { Cancel } from "../node/Platform.ts"
import type { WorkerId } from "../wire/Port.ts"

/** A reference on its owner. The value is live, so work there uses it with no copy, and it need not be sendable. */
export class Slot implements Entry {
  static readonly noun = "reference"
  isSet = false
  isReleased = false
  /** The first has the slot to itself. */
  readonly turns = new Waitlist<Turn>()
  readonly name: string | undefined
  #value: unknown

  constructor(name?: string) {
    this.name = name
  }

  /** A named variable is made by its first use. */
  static at(node: Node, id: HandleId): Slot {
    if (typeof id === "string" && !node.handles.find(Slot, id)) node.handles.addNamed(id, new Slot(id))
    return node.handles.get(Slot, id)
  }

  /** Throws `RefUnset` or `RefReleased`. */
  read(node: Node): unknown {
    if (this.isReleased) throw released(Slot.noun)
    if (this.isSet) return this.#value
    const what = this.name === undefined ? "This reference" : `The variable "${this.name}"`
    throw new RefUnset({
      message: `${what} of worker ${node.id} has no value. Give it one with RemoteRef.set or RemoteRef.compute.`,
    })
  }

  write(value: unknown): this {
    if (this.isReleased) throw released(Slot.noun)
    this.#value = value
    this.isSet = true
    return this
  }

  clear(): void {
    this.#value = undefined
    this.isSet = false
  }

  release(): void {
    this.clear()
    this.isReleased = true
  }

  /** A named variable with no value and no user takes no memory. */
  tidy(node: Node): void {
    if (this.name !== undefined && !this.isSet && !this.isReleased && this.turns.size === 0)
      node.handles.release(this.name)
  }
}

/** Who takes a turn. */
interface Taker {
  /** That of the work, or of the operation. */
  readonly name: string
  readonly from: WorkerId
  /** The name of what its sender waits for. */
  resource(): string
}

/** A claim to some slots. It joins all their queues at once, so two claims can never wait for each other. */
export class Turn {
  readonly slots: ReadonlyArray<Slot>
  readonly #node: Node
  readonly #taker: Taker
  readonly #places: Array<Place<Turn>>
  readonly #begin: (turn: Turn) => void
  #hasBegun = false

  private constructor(node: Node, slots: ReadonlyArray<Slot>, taker: Taker, begin: (turn: Turn) => void) {
    this.#node = node
    this.#taker = taker
    this.slots = slots
    this.#begin = begin
    this.#places = [...new Set(slots)].map((slot) => slot.turns.push(this))
  }

  /** Calls `begin` when the slots are free, which may be at once. It must `end` the turn. Cancelling gives up the wait. */
  static take(node: Node, ids: ReadonlyArray<HandleId>, taker: Taker, begin: (turn: Turn) => void): Cancel {
    // This throws for a released reference, before any variable is made that nobody would tidy.
    for (const id of ids) if (typeof id === "number") node.handles.get(Slot, id)
    const slots = ids.map((id) => Slot.at(node, id))
    const turn = new Turn(node, slots, taker, begin)
    turn.#beginIfFirst()
    if (!turn.#hasBegun) node.part(Holdups).watch(turn)
    return () => void (turn.#hasBegun || turn.end())
  }

  /** The work that runs on its slots, where this turn is the next. */
  *holdups(): Iterable<Holdup> {
    for (const slot of this.slots) {
      const turn = slot.turns.first()
      if (!turn || !turn.#hasBegun || slot.turns.head()?.after?.waiter !== this) continue
      const { name } = turn.#taker
      const place = slot.name === undefined ? "a reference" : `the variable "${slot.name}"`
      const waiter = `"${this.#taker.name}" from node ${this.#taker.from}`
      yield { turn, code: name, holder: `The work "${name}" on ${place}`, waiter }
    }
  }

  /** What the turns wait for that cannot begin before this one has ended. */
  blocks(): Array<string> {
    const behind = new Set<Turn>([this])
    for (const turn of behind) for (const { after } of turn.#places) if (after) behind.add(after.waiter)
    behind.delete(this)
    return Array.from(behind, (turn) => turn.#taker.resource())
  }

  end(): void {
    this.#node.part(Holdups).forget(this)
    for (const place of this.#places) place.leave()
    for (const slot of this.slots) {
      const next = slot.turns.first()
      if (next) this.#node.platform.defer(() => next.#beginIfFirst())
      slot.tidy(this.#node)
    }
  }

  #beginIfFirst(): void {
    if (this.#hasBegun || this.slots.some((slot) => slot.turns.first() !== this)) return
    this.#hasBegun = true
    this.#begin(this)
  }
}
