const INITIAL_SLOTS = 16

/** An emptied deque with more slots than this gives them back. */
const MAX_IDLE_SLOTS = 4096

/** A queue on a ring that allocates nothing for each item. Items may be `undefined`, so check `size` first. */
export class Deque<A> {
  #slots: Array<A | undefined> = new Array(INITIAL_SLOTS).fill(undefined)
  #head = 0
  size = 0

  push(item: A): void {
    if (this.size === this.#slots.length) this.#grow()
    this.#slots[(this.#head + this.size++) & (this.#slots.length - 1)] = item
  }

  unshift(item: A): void {
    if (this.size === this.#slots.length) this.#grow()
    this.#head = (this.#head - 1) & (this.#slots.length - 1)
    this.#slots[this.#head] = item
    this.size++
  }

  first(): A {
    return this.#slots[this.#head] as A
  }

  /** The item that has `index` others before it. */
  at(index: number): A {
    return this.#slots[(this.#head + index) & (this.#slots.length - 1)] as A
  }

  shift(): A {
    const item = this.first()
    this.#slots[this.#head] = undefined
    this.#head = (this.#head + 1) & (this.#slots.length - 1)
    if (--this.size === 0 && this.#slots.length > MAX_IDLE_SLOTS) this.clear()
    return item
  }

  clear(): void {
    this.#slots = new Array(INITIAL_SLOTS).fill(undefined)
    this.#head = 0
    this.size = 0
  }

  toArray(): Array<A> {
    return Array.from({ length: this.size }, (_, index) => this.at(index))
  }

  #grow(): void {
    const slots = this.#slots
    this.#slots = slots.slice(this.#head).concat(slots.slice(0, this.#head), new Array(slots.length).fill(undefined))
    this.#head = 0
  }
}
