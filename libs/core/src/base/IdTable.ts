const INITIAL_SLOTS = 8

/** An emptied table with more slots than this gives them back. */
const MAX_IDLE_SLOTS = 4096

/**
 * Entries under ids that count up and mostly leave in order, as those of requests do. They lie on a ring, where a `Map`
 * would be rebuilt again and again. One that outstays a whole round of the ring moves aside.
 */
export class IdTable<A extends object> {
  #ids: Array<number> = new Array(INITIAL_SLOTS).fill(0)
  #slots: Array<A | undefined> = new Array(INITIAL_SLOTS).fill(undefined)
  #filled = 0
  #aside: Map<number, A> | undefined

  get size(): number {
    return this.#filled + (this.#aside?.size ?? 0)
  }

  get(id: number): A | undefined {
    const slot = id & (this.#slots.length - 1)
    return (this.#ids[slot] === id && this.#slots[slot]) || this.#aside?.get(id)
  }

  /** The id must not be in the table. */
  add(id: number, entry: A): void {
    if (2 * this.#filled >= this.#slots.length) this.#resize(2 * this.#slots.length)
    const slot = id & (this.#slots.length - 1)
    const occupant = this.#slots[slot]
    if (!occupant) this.#filled++
    else this.#aside = (this.#aside ?? new Map()).set(this.#ids[slot], occupant)
    this.#ids[slot] = id
    this.#slots[slot] = entry
  }

  /** Returns the entry, if there was one. */
  remove(id: number): A | undefined {
    const slot = id & (this.#slots.length - 1)
    const entry = this.#ids[slot] === id ? this.#slots[slot] : undefined
    if (!entry) {
      const old = this.#aside?.get(id)
      this.#aside?.delete(id)
      return old
    }
    this.#slots[slot] = undefined
    if (--this.#filled === 0 && this.#slots.length > MAX_IDLE_SLOTS) this.#resize(INITIAL_SLOTS)
    return entry
  }

  /** In the order of their ids. */
  values(): Array<A> {
    return this.ids().map((id) => this.get(id)!)
  }

  /** In order. */
  ids(): Array<number> {
    return Array.from(this.entries(), ([id]) => id).sort((a, b) => a - b)
  }

  /** In no order. The table must not change meanwhile. */
  *entries(): Iterable<readonly [id: number, entry: A]> {
    yield* this.#aside ?? []
    for (let slot = 0; slot < this.#slots.length; slot++) {
      const entry = this.#slots[slot]
      if (entry) yield [this.#ids[slot]!, entry]
    }
  }

  /** Empties the table, and returns its `values`. */
  drain(): Array<A> {
    const values = this.values()
    this.#aside = undefined
    this.#slots.fill(undefined)
    this.#filled = 0
    return values
  }

  #resize(slots: number): void {
    const [ids, entries] = [this.#ids, this.#slots]
    this.#ids = new Array(slots).fill(0)
    this.#slots = new Array(slots).fill(undefined)
    this.#filled = 0
    entries.forEach((entry, slot) => entry && this.add(ids[slot]!, entry))
  }
}
