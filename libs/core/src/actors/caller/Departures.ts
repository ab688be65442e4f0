/** Which workers will start no more messages. */
import type { WorkerId } from "../../base/ids.ts"
import type { Node } from "../../kernel/Node.ts"
import { serve } from "../../kernel/requests.ts"
import { ACTOR_DEPARTED } from "../../protocol/actors.ts"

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

export const departed = serve(ACTOR_DEPARTED, (node, _input, answer, from) => {
  node.get(Departures).announced.add(from)
  answer.reply()
})
