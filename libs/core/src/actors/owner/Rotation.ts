import type { WorkerId } from "../../base/ids.ts"
import { chooseFrom } from "../../cluster/placement.ts"
import type { Node } from "../../kernel/Node.ts"
import { Dispatcher } from "../../tasks/caller/Dispatcher.ts"

/** Spreads the actors that one node spawns. Unlike a call, an actor stays, so who is free at this moment says little. */
export class Rotation {
  readonly #node: Node
  #turns: number

  constructor(node: Node) {
    this.#node = node
    this.#turns = node.id - 1
  }

  /** The same workers, beginning with the one whose turn it is. */
  inTurn(workers: ReadonlyArray<WorkerId>): Array<WorkerId> {
    return workers.map((_, index) => workers[(this.#turns + index) % workers.length]!)
  }

  /** A worker that is stalled misses its turn, unless all are. */
  next(workers: ReadonlyArray<WorkerId>): WorkerId {
    const dispatcher = this.#node.get(Dispatcher)
    const inTurn = this.inTurn(workers)
    const chosen = chooseFrom(inTurn, (worker) => (dispatcher.isStalled(worker) ? 1 : 0))
    this.#turns += inTurn.indexOf(chosen) + 1
    return chosen
  }
}
