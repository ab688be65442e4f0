/** A future on its owner. */

import type { Cancel } from "../../base/Cancel.ts"
import type { WorkerId } from "../../base/ids.ts"
import { type Place, Waitlist } from "../../base/Waitlist.ts"
import { Payload, store } from "../../codec/Payload.ts"
import { type Entry, released } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { tell } from "../../kernel/requests.ts"
import { FUTURE_FORGET, type Notice, type Outcome } from "../../protocol/futures.ts"
import { RELEASE } from "../../protocol/node.ts"
import type { Pending } from "../../rpc/RpcSession.ts"

/** Long enough to spawn many tasks before waiting for any, and short enough to be seen. */
export const UNHEARD_MILLIS = 2000

export const noticeOf = (outcome: Outcome): Notice =>
  outcome[0] === "held" || (outcome[0] === "value" && outcome[1] instanceof Payload) ? ["ready"] : outcome

export class FutureCell implements Entry {
  static readonly noun = "future"
  id = 0
  outcome: Outcome | undefined
  /** Until it ends: stops the task that will end it. Without one, anyone may complete it. */
  stopTask: Cancel | undefined
  /** The entry in which the task's worker keeps anything for it. */
  kept: readonly [worker: WorkerId, id: number] | undefined
  /** Nodes that have its value. */
  readers: Set<WorkerId> | undefined
  readonly #node: Node
  readonly #waiters = new Waitlist<Pending<Notice>>()
  #unheard: { readonly warning: string; readonly stopTimer: Cancel } | undefined

  constructor(node: Node) {
    this.#node = node
  }

  /** False if it has ended already. `warning` is shown if nobody asks for the outcome soon. */
  end(outcome: Outcome, warning?: string): boolean {
    if (this.outcome) return false
    this.outcome = outcome
    this.stopTask = undefined
    if (outcome[1] instanceof Payload) store(outcome[1])
    if (warning !== undefined && this.#waiters.size === 0) {
      this.#unheard = { warning, stopTimer: this.#node.after(UNHEARD_MILLIS, () => this.#settleUnheard(true)) }
    }
    for (const waiter of this.#waiters.drain()) waiter.reply(noticeOf(outcome))
    return true
  }

  wait(answer: Pending<Notice>): Place<Pending<Notice>> | undefined {
    if (!this.outcome) return this.#waiters.push(answer)
    this.#settleUnheard(false)
    answer.reply(noticeOf(this.outcome))
    return undefined
  }

  release(): void {
    this.stopTask?.()
    if (this.kept) tell(this.#node, this.kept[0], RELEASE, this.kept[1])
    this.#settleUnheard(true)
    for (const reader of this.readers ?? []) tell(this.#node, reader, FUTURE_FORGET, this.id)
    for (const waiter of this.#waiters.drain()) waiter.fail(released(FutureCell.noun))
  }

  peerLost(peer: WorkerId): void {
    this.readers?.delete(peer)
  }

  #settleUnheard(warns: boolean): void {
    this.#unheard?.stopTimer()
    if (this.#unheard && warns) this.#node.warn(this.#unheard.warning)
    this.#unheard = undefined
  }
}
