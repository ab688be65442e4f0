/**
 * A map that is whole in memory, and is stored as a short tail of recent changes and a few pages that never change.
 * So a commit writes about as much, however large the map is. It does no I/O.
 *
 * A full tail becomes a page, and takes in the newest pages that are no larger than it, as a binary counter carries.
 * Once most of what is stored is out of date, all of it is written afresh.
 */

/** Every commit writes the tail, and each page costs a write and a removal. This size balances the two. */
export const TAIL_BYTES = 8 * 1024

/** Pages are not merged past this size, so that no commit waits long. */
export const PAGE_BYTES = 1024 * 1024

/** `null` hides the value that an older page has for the key. */
export type Changes<V> = ReadonlyArray<readonly [key: string, value: V | null]>

export interface Page<V> {
  /** Empty for a page that the next snapshot is to name and add. */
  readonly name: string
  readonly changes: Changes<V>
}

export interface Snapshot<V> {
  readonly tail: Changes<V>
  /** The oldest first. */
  readonly pages: ReadonlyArray<string>
  /** These must be stored before the snapshot is, and those may be removed after. */
  readonly added: ReadonlyArray<Page<V>>
  readonly dropped: ReadonlyArray<string>
}

/** About the stored size of an entry. */
type Weigh<V> = (key: string, value: V | null) => number

class Layer<V> {
  readonly changes = new Map<string, V | null>()
  name = ""
  bytes = 0
  readonly #weigh: Weigh<V>

  constructor(weigh: Weigh<V>) {
    this.#weigh = weigh
  }

  set(key: string, value: V | null): void {
    this.forget(key)
    this.changes.set(key, value)
    this.bytes += this.#weigh(key, value)
  }

  forget(key: string): void {
    const value = this.changes.get(key)
    if (value === undefined) return
    this.changes.delete(key)
    this.bytes -= this.#weigh(key, value)
  }
}

export class PagedMap<V extends object> {
  readonly #weigh: Weigh<V>
  readonly #live: Layer<V>
  #tail: Layer<V>
  #pages: Array<Layer<V>> = []

  constructor(weigh: Weigh<V>, pages: ReadonlyArray<Page<V>> = [], tail: Changes<V> = []) {
    this.#weigh = weigh
    this.#live = new Layer(weigh)
    this.#pages = pages.map((page) => this.#replay(page))
    this.#tail = this.#replay({ name: "", changes: tail })
  }

  get size(): number {
    return this.#live.changes.size
  }

  get(key: string): V | undefined {
    return this.#live.changes.get(key) ?? undefined
  }

  entries(): Iterable<[string, V]> {
    return this.#live.changes as Map<string, V>
  }

  set(key: string, value: V): void {
    this.#live.set(key, value)
    this.#tail.set(key, value)
  }

  delete(key: string): void {
    this.#live.forget(key)
    this.#put(this.#tail, key, null)
  }

  /** Drops a value that does no harm if it is read back, and so needs no change to be stored. */
  expire(key: string): void {
    this.#live.forget(key)
  }

  snapshot(newName: () => string): Snapshot<V> {
    const before = this.#pages
    const storedBytes = before.reduce((sum, page) => sum + page.bytes, this.#tail.bytes)
    if (storedBytes > 2 * this.#live.bytes + (this.size > 0 ? TAIL_BYTES : 0)) this.#rewrite()
    if (this.#tail.bytes > TAIL_BYTES) this.#spill()
    const added = this.#pages.filter(({ name }) => name === "")
    for (const page of added) page.name = newName()
    return {
      tail: [...this.#tail.changes],
      pages: this.#pages.map(({ name }) => name),
      added: added.map(({ name, changes }) => ({ name, changes: [...changes] })),
      dropped: before === this.#pages ? [] : before.flatMap((page) => (this.#pages.includes(page) ? [] : [page.name])),
    }
  }

  #replay({ name, changes }: Page<V>): Layer<V> {
    const layer = new Layer(this.#weigh)
    layer.name = name
    for (const [key, value] of changes) {
      layer.set(key, value)
      if (value) this.#live.set(key, value)
      else this.#live.forget(key)
    }
    return layer
  }

  /** Changes a layer that lies on top of all the pages. A removal is kept only if it has something to hide. */
  #put(layer: Layer<V>, key: string, value: V | null): void {
    if (value || this.#pages.some(({ changes }) => changes.has(key))) layer.set(key, value)
    else layer.forget(key)
  }

  #spill(): void {
    const merged = [this.#tail]
    this.#pages = [...this.#pages]
    for (let { bytes } = this.#tail; ; ) {
      const newest = this.#pages.at(-1)
      if (!newest || newest.bytes > bytes + TAIL_BYTES || newest.bytes + bytes > PAGE_BYTES) break
      bytes += newest.bytes
      merged.unshift(this.#pages.pop()!)
    }
    const page = new Layer(this.#weigh)
    for (const { changes } of merged) for (const [key, value] of changes) this.#put(page, key, value)
    if (page.changes.size > 0) this.#pages.push(page)
    this.#tail = new Layer(this.#weigh)
  }

  #rewrite(): void {
    this.#pages = []
    this.#tail = new Layer(this.#weigh)
    for (const [key, value] of this.#live.changes) {
      this.#tail.set(key, value)
      if (this.#tail.bytes < PAGE_BYTES) continue
      this.#pages.push(this.#tail)
      this.#tail = new Layer(this.#weigh)
    }
  }
}
