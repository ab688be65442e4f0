/** Which workers will start no more messages. */
import type { Node } from "../node/Node.ts"
import { procedure } from "../node/procedure.ts"
import type { WorkerId } from "../wire/Port.ts"

export class Departures {
  /** Retiring workers that have said so. They had answered every message that they started. */
  readonly announced = new Set<WorkerId>()
  readonly #node: Node

  constructor(node: Node) {
    this.#node = node
  }

  has(worker: WorkerId): boolean {
    return this.announced.has(worker) || this.#node.hasLost(worker)
  }

  peerLost(peer: WorkerId): void {
    this.announced.delete(peer)
  }
}

export const departed = procedure("actor.departed", (node, _input, answer, from) => {
  node.part(Departures).announced.add(from)
  answer.reply()
})
