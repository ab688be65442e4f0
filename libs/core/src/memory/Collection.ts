import type { Cancel } from "../base/Cancel.ts"
import type { Node } from "../kernel/Node.ts"

const MiB = 2 ** 20

/** A collection is due after this share of the limit was let go, within the bounds below. */
const GARBAGE_SHARE = 1 / 8
const MIN_GARBAGE_BYTES = 8 * MiB
const MAX_GARBAGE_BYTES = 64 * MiB

/** Past this share of the limit, garbage is collected however long the last collection took. */
const MAX_GARBAGE_SHARE = 0.2

/** A large heap takes long to collect, so each collection is followed by a rest of this many times its length. */
const REST = { underPressure: 4, otherwise: 50 }

/**
 * Has garbage collected once enough was let go. V8 takes its time with large buffers, and does not count shared ones at
 * all, so by itself it would keep a worker far above its limit.
 */
export class Collection {
  readonly #node: Node
  readonly #collect: () => void
  #bytes = 0
  #isDue = false
  #lastEnded = -Infinity
  #lastMillis = 0
  #stopTimer: Cancel | undefined

  constructor(node: Node, collect: () => void) {
    this.#node = node
    this.#collect = collect
  }

  add(bytes: number, limit: number, heldBytes: number): void {
    const node = this.#node
    this.#bytes += bytes
    const enough = Math.max(MIN_GARBAGE_BYTES, Math.min(MAX_GARBAGE_BYTES, limit * GARBAGE_SHARE))
    if (this.#isDue || this.#bytes < enough) return
    const factor = heldBytes + this.#bytes > limit / 2 ? REST.underPressure : REST.otherwise
    const rest = this.#bytes > limit * MAX_GARBAGE_SHARE ? 0 : this.#lastEnded + factor * this.#lastMillis - node.now()
    this.#stopTimer?.()
    this.#isDue = rest <= 0
    if (this.#isDue) node.platform.defer(this.#run)
    else this.#stopTimer = node.after(rest, this.#run)
  }

  readonly #run = (): void => {
    const node = this.#node
    if (node.isClosed) return
    node.flusher.bodyBegins()
    const began = node.now()
    this.#collect()
    this.#lastEnded = node.now()
    this.#lastMillis = this.#lastEnded - began
    this.#bytes = 0
    this.#isDue = false
  }
}
