/**
 * Memory that a node's thread shares with a custodian. On a page of the send log, each record is one batch, as it was
 * written to a link. A page of drafts has one record at a time, which grows.
 *
 *     page:    id | is watched | is locked | end of the records | records ...
 *     record:  state | addressee | length | bytes, padded to a whole cell
 *
 * The states of a record:
 *
 *     pending, with its age in the custodian's rounds --(it is acknowledged or discarded)--> settled
 *     pending --(an earlier record of its link is acknowledged)--> pending, with no age
 *     pending --(the custodian sends it)--> rescued --(it is acknowledged or discarded)--> settled
 *
 * Invariants:
 *
 * - Only the node appends, and bytes are written before a record's length takes them in.
 * - A record that grows is rescued with all its bytes, or else the node learns that it was rescued without.
 * - A page is cleared only while it has no pending record, and never while the custodian reads it. Neither waits for
 *   the lock: the node takes another page, and the custodian has nothing to find in one that is being cleared.
 */
import type { WorkerId } from "#core/wire"

const CELL_BYTES = Int32Array.BYTES_PER_ELEMENT
const [ID, IS_WATCHED, IS_LOCKED, END, FIRST_RECORD] = [0, 1, 2, 3, 4]
const [ADDRESSEE, LENGTH, BYTES] = [1, 2, 3]
const [SETTLED, RESCUED] = [-1, -2]

/** Up to this length a loop beats the call into native code. */
const MAX_LOOPED_BYTES = 64

const cellsOf = (length: number): number => BYTES + Math.ceil(length / CELL_BYTES)

export class Page {
  readonly memory: SharedArrayBuffer
  /** The node's own count of the records that an open link may still be writing from. */
  holds = 0
  readonly #cells: Int32Array
  readonly #bytes: Buffer

  constructor(memory: SharedArrayBuffer) {
    this.memory = memory
    this.#cells = new Int32Array(memory)
    this.#bytes = Buffer.from(memory)
  }

  static make(id: number, bytes: number): Page {
    const page = new Page(new SharedArrayBuffer(bytes))
    page.#cells[ID] = id
    page.#cells[END] = FIRST_RECORD
    return page
  }

  /** The pages of the send log count from 0, so these have the ids below. */
  static forDrafts(to: WorkerId, bytes: number): Page {
    return Page.make(-to, bytes)
  }

  /** The size of the smallest page that holds a record of that length. */
  static bytesFor(length: number): number {
    return (FIRST_RECORD + cellsOf(length)) * CELL_BYTES
  }

  get id(): number {
    return this.#cells[ID]!
  }

  get hasDrafts(): boolean {
    return this.id < 0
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
    let at = (record + BYTES) * CELL_BYTES
    for (const part of parts) {
      this.#write(at, part, 0, part.length)
      at += part.length
    }
    Atomics.store(cells, END, record + cellsOf(length))
    return record
  }

  /** Adds to the last record that the page will have until it is cleared. False if it is full, or was rescued. */
  extend(record: number, source: Uint8Array, start: number, end: number): boolean {
    const length = this.#cells[record + LENGTH]!
    const at = (record + BYTES) * CELL_BYTES + length
    if (at + end - start > this.#bytes.length) return false
    this.#write(at, source, start, end)
    Atomics.store(this.#cells, record + LENGTH, length + end - start)
    return !this.isRescued(record)
  }

  bytesOf(record: number): Buffer {
    return Buffer.from(this.memory, (record + BYTES) * CELL_BYTES, Atomics.load(this.#cells, record + LENGTH))
  }

  /** Marks the page as watched. True if it was not, so that the custodian must be told of it. */
  watch(): boolean {
    return Atomics.exchange(this.#cells, IS_WATCHED, 1) === 0
  }

  settle(record: number): void {
    Atomics.store(this.#cells, record, SETTLED)
  }

  /** Gives a pending record its full time again. False if it had all of it still, or is pending no more. */
  renew(record: number): boolean {
    const age = Atomics.load(this.#cells, record)
    return age > 0 && Atomics.compareExchange(this.#cells, record, age, 0) === age
  }

  isRescued(record: number): boolean {
    return Atomics.load(this.#cells, record) === RESCUED
  }

  /** Empties the page, unless someone still needs it. */
  clear(): boolean {
    // The lock comes last: a thread that died with it would keep its pending records from the custodian.
    if (this.holds > 0 || this.#pending().length > 0 || !this.#lock()) return false
    Atomics.store(this.#cells, END, FIRST_RECORD)
    Atomics.store(this.#cells, IS_LOCKED, 0)
    return true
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

  #write(at: number, source: Uint8Array, start: number, end: number): void {
    const bytes = this.#bytes
    if (end - start <= MAX_LOOPED_BYTES) for (let from = start, to = at; from < end; ) bytes[to++] = source[from++]!
    // `set` copies to shared memory byte by byte unless both sides are aligned alike. `fill` is a plain copy.
    else bytes.fill(source.subarray(start, end), at, at + end - start)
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
