/** A waiter's place in a `Waitlist`. */
export class Place<A extends object> {
  readonly waiter: A
  list: Waitlist<A> | undefined
  before: Place<A> | undefined
  after: Place<A> | undefined

  constructor(waiter: A) {
    this.waiter = waiter
  }

  /** Does nothing if the waiter has left already. */
  leave(): void {
    this.list?.remove(this)
  }
}

/**
 * Waiters in order, any of whom can leave in constant time. A `Set` slows down when it is emptied from the front. And one
 * whose members come and go keeps its former members alive until the next full collection, through its outgrown tables.
 */
export class Waitlist<A extends object> {
  #head: Place<A> | undefined
  #tail: Place<A> | undefined
  size = 0

  push(waiter: A): Place<A> {
    return this.#insert(new Place(waiter), this.#tail, undefined)
  }

  unshift(waiter: A): Place<A> {
    return this.#insert(new Place(waiter), undefined, this.#head)
  }

  moveToEnd(place: Place<A>): void {
    this.remove(place)
    this.#insert(place, this.#tail, undefined)
  }

  first(): A | undefined {
    return this.#head?.waiter
  }

  shift(): A | undefined {
    const head = this.#head
    head?.leave()
    return head?.waiter
  }

  /** The first place, from which `after` leads through the rest. */
  head(): Place<A> | undefined {
    return this.#head
  }

  toArray(): Array<A> {
    const waiters: Array<A> = []
    for (let place = this.#head; place; place = place.after) waiters.push(place.waiter)
    return waiters
  }

  /** Empties the list, and returns who was on it. */
  drain(): Array<A> {
    const waiters: Array<A> = []
    while (this.size > 0) waiters.push(this.shift()!)
    return waiters
  }

  remove(place: Place<A>): void {
    if (place.before) place.before.after = place.after
    else this.#head = place.after
    if (place.after) place.after.before = place.before
    else this.#tail = place.before
    place.list = place.before = place.after = undefined
    this.size--
  }

  #insert(place: Place<A>, before: Place<A> | undefined, after: Place<A> | undefined): Place<A> {
    place.list = this
    place.before = before
    place.after = after
    if (before) before.after = place
    else this.#head = place
    if (after) after.before = place
    else this.#tail = place
    this.size++
    return place
  }
}
