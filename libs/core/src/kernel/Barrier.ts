/**
 * A tell, or a put on a lease, may return before it has arrived. The result of the body that sent it must not overtake
 * it, and must wait for nothing else. So each body has a barrier of its own, and the node has one for all of them.
 */
import { type Place, Waitlist } from "../base/Waitlist.ts"

/** Something that was sent and is not known to have arrived. It leaves its barriers once it is. */
export interface Unsettled {
  /** Calls back when all that was sent through that barrier has arrived, or never will. */
  settle(done: () => void, barrier: Barrier): void
}

/** One thing's place in a barrier, and in those around it. */
export class Hold {
  readonly #place: Place<Unsettled>
  readonly #outer: Hold | undefined

  constructor(place: Place<Unsettled>, outer: Hold | undefined) {
    this.#place = place
    this.#outer = outer
  }

  release(): void {
    this.#place.leave()
    this.#outer?.release()
  }
}

export class Barrier {
  readonly #parent: Barrier | undefined
  readonly #unsettled = new Waitlist<Unsettled>()

  /** What is added here is added to `parent` too. */
  constructor(parent?: Barrier) {
    this.#parent = parent
  }

  get isClear(): boolean {
    return this.#unsettled.size === 0
  }

  add(sent: Unsettled): Hold {
    return new Hold(this.#unsettled.push(sent), this.#parent?.add(sent))
  }

  /** Calls back when all that is unsettled now has arrived. */
  settle(done: () => void): void {
    let left = this.#unsettled.size
    if (left === 0) return done()
    for (const sent of this.#unsettled.toArray()) sent.settle(() => --left === 0 && done(), this)
  }
}
