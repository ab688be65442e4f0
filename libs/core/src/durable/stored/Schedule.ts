/** The order in which an actor handles its waiting messages. It does no I/O. */

import { SortedList } from "../../base/SortedList.ts"
import type { Waiting } from "./entries.ts"
import { patienceAfter } from "./patience.ts"

/** The pause before a retry doubles up to this, unless the first is longer. */
const MAX_BACKOFF_MILLIS = 3_600_000

const inOrder = (one: Waiting, other: Waiting): number => one.at - other.at || one.serial - other.serial

/** When a message may be tried again. A clock that has been set back behind its failure does not lengthen the pause. */
const retryAt = ({ message: { backoffMillis }, attempts = 1, stalls, failedAt }: Waiting, now: number): number => {
  if (failedAt === undefined || now < failedAt) return 0
  if (stalls) return failedAt + patienceAfter(stalls)
  const doubled = backoffMillis * 2 ** Math.min(attempts - 1, 52)
  return failedAt + Math.min(doubled, Math.max(backoffMillis, MAX_BACKOFF_MILLIS))
}

export class Schedule {
  readonly #due = new SortedList(inOrder)
  readonly #later = new SortedList(inOrder)

  get size(): number {
    return this.#due.items.length + this.#later.items.length
  }

  add(waiting: Waiting): void {
    ;(waiting.isDue ? this.#due : this.#later).add(waiting)
  }

  remove(waiting: Waiting): void {
    if (!this.#due.remove(waiting)) this.#later.remove(waiting)
  }

  /**
   * The message to handle now or else the time of the next, if there is one. A message that waits for its retry holds up
   * those of its own sender, and no others.
   */
  next(now: number): Waiting | number | undefined {
    for (const waiting of this.#later.takeWhile(({ at }) => at <= now)) this.#due.add(waiting)
    let soonest = this.#later.items[0]?.at
    let heldUp: Set<string> | undefined
    for (const waiting of this.#due.items) {
      const { sender } = waiting.message
      if (heldUp?.has(sender)) continue
      const at = retryAt(waiting, now)
      if (at <= now) return waiting
      soonest = Math.min(soonest ?? at, at)
      heldUp = (heldUp ?? new Set<string>()).add(sender)
    }
    return soonest
  }
}
