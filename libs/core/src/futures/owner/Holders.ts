import type { WorkerId } from "../../base/ids.ts"
import type { Holding } from "../../protocol/futures.ts"
import type { Copy } from "../held/Copy.ts"

/** A replica is no entry of its node, and no entry has this id. */
const NO_ENTRY = 0

/** The nodes that have a future's large value, as its owner knows them. */
export class Holders {
  readonly nodes: Set<WorkerId>
  readonly bytes: number
  /** The original, if the owner itself has that. */
  own: Copy | undefined
  readonly #original: Holding

  constructor(original: Holding, bytes: number) {
    this.#original = original
    this.nodes = new Set([original[1]])
    this.bytes = bytes
  }

  /** Whom a reader is to ask. With no copy left, the original's node gives the error that says why. */
  get source(): Holding {
    const [first] = this.nodes
    return first === undefined || first === this.#original[1] ? this.#original : ["held", first, NO_ENTRY]
  }
}
