/**
 * What all the turns of one incarnation have sent. Programs ask an actor in order to know that it has passed on what it
 * was told before, so a reply waits for that too. But it waits only briefly, and only once, since the receiver may be
 * computing, and an earlier handler's business with it must not hold this one up.
 */
import { Barrier } from "../../kernel/Barrier.ts"
import type { Node } from "../../kernel/Node.ts"

/** Many round trips on any network. */
const PATIENCE_MILLIS = 250

export class ActorBarrier extends Barrier {
  readonly #node: Node
  /** Whether something here has outlasted the patience, and has yet to arrive. */
  #isOverdue = false

  constructor(node: Node) {
    super(node.barrier)
    this.#node = node
  }

  get isWorthWaitingFor(): boolean {
    return !this.isClear && !this.#isOverdue
  }

  settleBriefly(done: () => void): void {
    if (!this.isWorthWaitingFor) return done()
    let hasGivenUp = false
    const stopTimer = this.#node.after(PATIENCE_MILLIS, () => {
      this.#isOverdue = hasGivenUp = true
      done()
    })
    this.settle(() => {
      stopTimer()
      if (hasGivenUp) this.#isOverdue = false
      else done()
    })
  }
}
