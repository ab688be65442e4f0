/** Items in order. No two may compare as equal. */
export class SortedList<A> {
  readonly items: Array<A> = []
  readonly #compare: (one: A, other: A) => number

  constructor(compare: (one: A, other: A) => number) {
    this.#compare = compare
  }

  add(item: A): void {
    this.items.splice(this.#placeOf(item), 0, item)
  }

  /** False if it was not there. */
  remove(item: A): boolean {
    const at = this.#placeOf(item)
    return this.items[at] === item && this.items.splice(at, 1).length > 0
  }

  /** Takes the first items out, as far as they pass the test. */
  takeWhile(passes: (item: A) => boolean): Array<A> {
    const end = this.items.findIndex((item) => !passes(item))
    return this.items.splice(0, end < 0 ? this.items.length : end)
  }

  #placeOf(item: A): number {
    let low = 0
    for (let high = this.items.length; low < high; ) {
      const middle = (low + high) >>> 1
      if (this.#compare(this.items[middle]!, item) < 0) low = middle + 1
      else high = middle
    }
    return low
  }
}
