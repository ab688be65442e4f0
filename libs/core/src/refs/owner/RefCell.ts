import type { Cancel } from "../../base/Cancel.ts"
import { RefUnset } from "../../base/Errors.ts"
import type { HandleId, WorkerId } from "../../base/ids.ts"
import { type Place, Waitlist } from "../../base/Waitlist.ts"
import { type Entry, released } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { type Stall, StallDetector } from "../../kernel/StallDetector.ts"

/** A reference on its owner. The value is live, so work there uses it with no copy, and it need not be sendable. */
export class RefCell implements Entry {
  static readonly noun = "reference"
  isSet = false
  isReleased = false
  /** The first has the cell to itself. */
  readonly turns = new Waitlist<RefLock>()
  readonly name: string | undefined
  #value: unknown

  constructor(name?: string) {
    this.name = name
  }

  /** A named variable is made by its first use. */
  static at(node: Node, id: HandleId): RefCell {
    if (typeof id === "string" && !node.handles.find(RefCell, id)) node.handles.addNamed(id, new RefCell(id))
    return node.handles.get(RefCell, id)
  }

  /** Throws `RefUnset` or `RefReleased`. */
  read(node: Node): unknown {
    if (this.isReleased) throw released(RefCell.noun)
    if (this.isSet) return this.#value
    const what = this.name === undefined ? "This reference" : `The variable "${this.name}"`
    throw new RefUnset({
      message: `${what} of worker ${node.id} has no value. Give it one with RemoteRef.set or RemoteRef.compute.`,
    })
  }

  write(value: unknown): this {
    if (this.isReleased) throw released(RefCell.noun)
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

/** A claim to some cells. It joins all their queues at once, so two claims can never wait for each other. */
export class RefLock {
  readonly cells: ReadonlyArray<RefCell>
  readonly #node: Node
  readonly #taker: Taker
  readonly #places: Array<Place<RefLock>>
  readonly #begin: (turn: RefLock) => void
  #hasBegun = false

  private constructor(node: Node, cells: ReadonlyArray<RefCell>, taker: Taker, begin: (turn: RefLock) => void) {
    this.#node = node
    this.#taker = taker
    this.cells = cells
    this.#begin = begin
    this.#places = [...new Set(cells)].map((cell) => cell.turns.push(this))
  }

  /** Calls `begin` when the cells are free, which may be at once. It must `end` the turn. Cancelling gives up the wait. */
  static take(node: Node, ids: ReadonlyArray<HandleId>, taker: Taker, begin: (turn: RefLock) => void): Cancel {
    // This throws for a released reference, before any variable is made that nobody would tidy.
    for (const id of ids) if (typeof id === "number") node.handles.get(RefCell, id)
    const cells = ids.map((id) => RefCell.at(node, id))
    const turn = new RefLock(node, cells, taker, begin)
    turn.#beginIfFirst()
    if (!turn.#hasBegun) node.get(StallDetector).watch(turn)
    return () => void (turn.#hasBegun || turn.end())
  }

  /** The work that runs on its cells, where this turn is the next. */
  *stalls(): Iterable<Stall> {
    for (const cell of this.cells) {
      const turn = cell.turns.first()
      if (!turn || !turn.#hasBegun || cell.turns.head()?.after?.waiter !== this) continue
      const { name } = turn.#taker
      const place = cell.name === undefined ? "a reference" : `the variable "${cell.name}"`
      const waiter = `"${this.#taker.name}" from node ${this.#taker.from}`
      yield { turn, code: name, holder: `The work "${name}" on ${place}`, waiter }
    }
  }

  /** What the turns wait for that cannot begin before this one has ended. */
  blocks(): Array<string> {
    const behind = new Set<RefLock>([this])
    for (const turn of behind) for (const { after } of turn.#places) if (after) behind.add(after.waiter)
    behind.delete(this)
    return Array.from(behind, (turn) => turn.#taker.resource())
  }

  end(): void {
    this.#node.get(StallDetector).forget(this)
    for (const place of this.#places) place.leave()
    for (const cell of this.cells) {
      const next = cell.turns.first()
      if (next) this.#node.platform.defer(() => next.#beginIfFirst())
      cell.tidy(this.#node)
    }
  }

  #beginIfFirst(): void {
    if (this.#hasBegun || this.cells.some((cell) => cell.turns.first() !== this)) return
    this.#hasBegun = true
    this.#begin(this)
  }
}
