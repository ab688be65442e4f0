import type { Cancel } from "../../base/Cancel.ts"
import type { HandleId, WorkerId } from "../../base/ids.ts"
import type { Place } from "../../base/Waitlist.ts"
import type { Node } from "../../kernel/Node.ts"
import { type Stall, StallDetector } from "../../kernel/StallDetector.ts"
import { RefCell } from "./RefCell.ts"

/** Who asks for a lock. */
interface Taker {
  /** That of the work, or of the operation. */
  readonly name: string
  readonly from: WorkerId
  /** The name of what its sender waits for. */
  resource(): string
}

/** A lock on some cells. It joins all their queues at once, so two locks can never wait for each other. */
export class RefLock {
  readonly cells: ReadonlyArray<RefCell>
  onEnd: (() => void) | undefined
  readonly #node: Node
  readonly #taker: Taker
  readonly #places: Array<Place<RefLock>>
  readonly #begin: (lock: RefLock) => void
  #hasBegun = false

  private constructor(node: Node, cells: ReadonlyArray<RefCell>, taker: Taker, begin: (lock: RefLock) => void) {
    this.#node = node
    this.#taker = taker
    this.cells = cells
    this.#begin = begin
    this.#places = [...new Set(cells)].map((cell) => cell.locks.push(this))
  }

  /** Calls `begin` when the cells are free, which may be at once. It must `end` the lock. Cancelling gives up the wait. */
  static take(node: Node, ids: ReadonlyArray<HandleId>, taker: Taker, begin: (lock: RefLock) => void): Cancel {
    // This throws for a released reference, before any variable is made that nobody would tidy.
    for (const id of ids) if (typeof id === "number") node.handles.get(RefCell, id)
    const cells = ids.map((id) => RefCell.at(node, id))
    const lock = new RefLock(node, cells, taker, begin)
    lock.#beginIfFirst()
    if (!lock.#hasBegun) node.get(StallDetector).watch(lock)
    return () => void (lock.#hasBegun || lock.end())
  }

  /** The work that runs on its cells, where this lock is the next. */
  *stalls(): Iterable<Stall> {
    for (const cell of this.cells) {
      const lock = cell.locks.first()
      if (!lock || !lock.#hasBegun || cell.locks.head()?.after?.waiter !== this) continue
      const { name } = lock.#taker
      const place = cell.name === undefined ? "a reference" : `the variable "${cell.name}"`
      const waiter = `"${this.#taker.name}" from node ${this.#taker.from}`
      yield { turn: lock, code: name, holder: `The work "${name}" on ${place}`, waiter }
    }
  }

  /** The resources of all the locks that are queued behind this one, directly or not. */
  blocks(): Array<string> {
    const behind = new Set<RefLock>([this])
    for (const lock of behind) for (const { after } of lock.#places) if (after) behind.add(after.waiter)
    behind.delete(this)
    return Array.from(behind, (lock) => lock.#taker.resource())
  }

  end(): void {
    this.onEnd?.()
    this.#node.get(StallDetector).forget(this)
    for (const place of this.#places) place.leave()
    for (const cell of this.cells) {
      const next = cell.locks.first()
      if (next) this.#node.platform.defer(() => next.#beginIfFirst())
      cell.tidy(this.#node)
    }
  }

  #beginIfFirst(): void {
    if (this.#hasBegun || this.cells.some((cell) => cell.locks.first() !== this)) return
    this.#hasBegun = true
    this.#begin(this)
  }
}
