import type { WorkerId } from "../../base/ids.ts"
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

  next(workers: ReadonlyArray<WorkerId>): WorkerId {
    const responsive = workers.filter((worker) => !this.#node.get(Dispatcher).isStalled(worker))
    const choice = responsive.length > 0 ? responsive : workers
    return choice[this.#turns++ % choice.length]!
  }
}
