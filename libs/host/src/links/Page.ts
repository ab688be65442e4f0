/**
 * A page of a node's send log: memory that the node's thread shares with its custodian. Each record is one batch, as
 * it was written to a link.
 *
 *     page:    id | is watched | is locked | end of the records | records ...
 *     record:  state | addressee | length | bytes, padded to a whole cell
 *
 * The states of a record:
 *
 *     pending, with its age in the custodian's rounds --(the peer acknowledges it)--> settled
 *     pending --(the custodian sends it the host's way)--> rescued --(the peer acknowledges it)--> settled
 *
 * Invariants:
 *
 * - Only the node appends, and a record is whole before the end moves past it.
 * - A page is cleared only while it has no pending record, and never while the custodian reads it. Neither waits for
 *   the lock: the node takes another page, and the custodian has nothing to find in one that is being cleared.
 */
import type { WorkerId } from "#core/wire"

const CELL_BYTES = Int32Array.BYTES_PER_ELEMENT
const [ID, IS_WATCHED, IS_LOCKED, END, FIRST_RECORD] = [0, 1, 2, 3, 4]
const [ADDRESSEE, LENGTH, BYTES] = [1, 2, 3]
const [SETTLED, RESCUED] = [-1, -2]

const cellsOf = (length: number): number => BYTES + Math.ceil(length / CELL_BYTES)

export class Page {
  readonly memory: SharedArrayBuffer
  /** The node's own count of the records that an open link may still be writing from. */
  holds = 0
  readonly #cells: Int32Array

  constructor(memory: SharedArrayBuffer) {
    this.memory = memory
    this.#cells = new Int32Array(memory)
  }

  static make(id: number, bytes: number): Page {
    const page = new Page(new SharedArrayBuffer(bytes))
    page.#cells[ID] = id
    page.#cells[END] = FIRST_RECORD
    return page
  }

  /** The size of the smallest page that holds a record of that length. */
  static bytesFor(length: number): number {
    return (FIRST_RECORD + cellsOf(length)) * CELL_BYTES
  }

  get id(): number {
    return this.#cells[ID]!
  }

  hasRoom(length: number): boolean {
    return this.#cells[END]! + cellsOf(length) <= this.#cells.length
  }

  /** Returns the record's place. */
  append(to: WorkerId, parts: ReadonlyArray<Uint8Array>, length: number): number {
    const cells = this.#cells
    const record = cells[END]!
    cells[record] = 0
    cells[record + ADDRESSEE] = to
    cells[record + LENGTH] = length
    const bytes = this.bytesOf(record)
    let at = 0
    for (const part of parts) {
      // `set` copies to shared memory byte by byte unless both sides are aligned alike. `fill` is a plain copy.
      if (part.length > 1024) bytes.fill(part, at, at + part.length)
      else bytes.set(part, at)
      at += part.length
    }
    Atomics.store(cells, END, record + cellsOf(length))
    return record
  }

  bytesOf(record: number): Buffer {
    return Buffer.from(this.memory, (record + BYTES) * CELL_BYTES, this.#cells[record + LENGTH])
  }

  /** Marks the page as watched. True if it was not, so that the custodian must be told of it. */
  watch(): boolean {
    return Atomics.exchange(this.#cells, IS_WATCHED, 1) === 0
  }

  settle(record: number): void {
    Atomics.store(this.#cells, record, SETTLED)
  }

  isRescued(record: number): boolean {
    return Atomics.load(this.#cells, record) === RESCUED
  }

  /** Empties the page, unless someone still needs it. */
  clear(): boolean {
    if (this.holds > 0 || !this.#lock()) return false
    const isSpent = this.#pending().length === 0
    if (isSpent) Atomics.store(this.#cells, END, FIRST_RECORD)
    Atomics.store(this.#cells, IS_LOCKED, 0)
    return isSpent
  }

  /** One round of the custodian: rescues the records that are due, and ages the rest. True if any is left pending. */
  review(isDue: (age: number, length: number) => boolean, rescue: (to: WorkerId, bytes: Uint8Array) => void): boolean {
    const cells = this.#cells
    if (!this.#lock()) return true
    // This comes before the records are read, so that the node reports any record that this round misses.
    Atomics.store(cells, IS_WATCHED, 0)
    let isPending = false
    for (const record of this.#pending()) {
      const age = Atomics.load(cells, record)
      if (age < 0) continue
      const next = isDue(age, cells[record + LENGTH]!) ? RESCUED : age + 1
      if (Atomics.compareExchange(cells, record, age, next) !== age) continue
      if (next === RESCUED) rescue(cells[record + ADDRESSEE]!, this.bytesOf(record))
      else isPending = true
    }
    if (isPending) this.watch()
    Atomics.store(cells, IS_LOCKED, 0)
    return isPending
  }

  #lock(): boolean {
    return Atomics.exchange(this.#cells, IS_LOCKED, 1) === 0
  }

  #pending(): Array<number> {
    const cells = this.#cells
    const pending: Array<number> = []
    const end = Atomics.load(cells, END)
    for (let record = FIRST_RECORD; record < end; record += cellsOf(cells[record + LENGTH]!))
      if (Atomics.load(cells, record) >= 0) pending.push(record)
    return pending
  }
}
