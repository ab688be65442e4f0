/**
 * Actors and references do one thing at a time. If that thing waits for one that is queued behind it, by way of a
 * channel or the outside world, no node can tell it from long work. So a queue that stands still gets a warning.
 */
import type { Node } from "./Node.ts"

/** A queue that has not moved from one look to the next gets the warning. */
const LOOK_MILLIS = 30_000

/** Work that has begun, and for whose end someone waits. */
export interface Stall {
  /** The same object for as long as that work lasts. */
  readonly turn: object
  /** The name of its code. Each gets one warning on a node, as it may be that all its runs are long. */
  readonly code: string
  /** `holder` and `waiter` complete the warning: "... has run for over 30 s, and ... waits for it". */
  readonly holder: string
  readonly waiter: string
}

export interface Queues {
  /** Whether nothing runs that could stall them. They are then forgotten until the next `watch`. */
  readonly isAtRest?: boolean
  stalls(): Iterable<Stall>
}

export class StallDetector {
  readonly #node: Node
  readonly #watched = new Set<Queues>()
  readonly #seen = new WeakSet<object>()
  readonly #warned = new Set<string>()
  #isDue = false

  constructor(node: Node) {
    this.#node = node
  }

  watch(queues: Queues): void {
    this.#watched.add(queues)
    this.#lookLater()
  }

  forget(queues: Queues): void {
    this.#watched.delete(queues)
  }

  #lookLater(): void {
    if (this.#isDue || this.#watched.size === 0) return
    this.#isDue = true
    this.#node.after(LOOK_MILLIS, () => {
      const stalls = [...this.#watched].flatMap((queues) => [...queues.stalls()])
      for (const stall of stalls) if (this.#seen.has(stall.turn)) this.#warn(stall)
      for (const { turn } of stalls) this.#seen.add(turn)
      for (const queues of this.#watched) if (queues.isAtRest) this.forget(queues)
      this.#isDue = false
      this.#lookLater()
    })
  }

  #warn({ code, holder, waiter }: Stall): void {
    if (this.#warned.has(code)) return
    this.#warned.add(code)
    this.#node.warn(
      `${holder} has run for over ${LOOK_MILLIS / 1000} s, and ${waiter} waits for it to end. If the first waits for the second, as through a channel, neither ever will. The dashboard shows who waits for what.`,
    )
  }
}
