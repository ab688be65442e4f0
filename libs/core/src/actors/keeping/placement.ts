/** Which workers may run an actor. */
import { needsOf, type Reference } from "../../code/Work.ts"
import { hopeless, suits } from "../../dispatch/Route.ts"
import type { Target } from "../../dispatch/Target.ts"
import type { Node } from "../../node/Node.ts"
import type { WorkerId } from "../../wire/Port.ts"

/** The workers that can take it now, or why none ever will, or nothing if it is worth waiting. */
export const candidates = (
  node: Node,
  code: Reference,
  target: Target,
  avoided?: WorkerId,
): Array<WorkerId> | Error | undefined => {
  const wish = { name: code.name, needs: needsOf(code), target }
  const able = [...node.members.takers()].filter((member) => member.id !== avoided && suits(wish, member))
  return able.length > 0 ? able.map(({ id }) => id).sort((a, b) => a - b) : hopeless(wish, node.members)
}

/** Spreads the actors that one node spawns. Unlike a call, an actor stays, so who is free at this moment says little. */
export class Rotation {
  readonly #node: Node
  #turns: number

  constructor(node: Node) {
    this.#node = node
    this.#turns = node.id - 1
  }

  next(workers: ReadonlyArray<WorkerId>): WorkerId {
    const responsive = workers.filter((worker) => !this.#node.dispatcher.isStalled(worker))
    const choice = responsive.length > 0 ? responsive : workers
    return choice[this.#turns++ % choice.length]!
  }
}
