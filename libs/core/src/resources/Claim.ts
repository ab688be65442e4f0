import type { Cancel } from "../base/Cancel.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { isJavaScript } from "../cluster/canRun.ts"
import { Members } from "../cluster/Members.ts"
import { eligible, isFixed, labelOf, type Requirements } from "../cluster/placement.ts"
import type { Node } from "../kernel/Node.ts"
import { ask } from "../kernel/requests.ts"
import { PING } from "../protocol/node.ts"
import { type Award, CLAIM, type ClaimOrder, GRANT_ENDED } from "../protocol/resources.ts"

/** Whoever has work that needs resources. It hears nothing before `Claims.make` has returned. */
export interface Claimant {
  readonly isLasting: boolean
  /** Puts the workers that suit the work in order, the best first. */
  rank(workers: Array<WorkerId>): Array<WorkerId>
  granted(award: Award): void
  refused(error: Error): void
}

/** One request for resources, and then the hold on its grant. protocol/resources.ts has its states. */
export class Claim {
  readonly work: Requirements
  award: Award | undefined
  /** What it has asked for, until that is granted. */
  unmet: ClaimOrder | undefined
  readonly #node: Node
  readonly #claimant: Claimant
  readonly #stopFollowing: Cancel
  #cancel: Cancel | undefined
  /** The workers that the open request names. */
  #named: string | undefined
  #isReleased = false

  constructor(node: Node, work: Requirements, claimant: Claimant) {
    this.#node = node
    this.work = work
    this.#claimant = claimant
    this.#stopFollowing = node.get(Members).listen(() => this.renew())
    this.renew()
  }

  /** Asks again, if other workers suit the work than before. */
  renew(): void {
    const node = this.#node
    const members = node.get(Members)
    if (this.award || this.#isReleased || !members.isKnown) return
    const { name, target, needs, demand = {}, priority = 0, within = [] } = this.work
    const workers = typeof target === "number" ? [target] : eligible(this.work, members)
    const named = String(workers)
    if (named === this.#named) return
    this.#named = named
    this.#cancel?.()
    this.#cancel = undefined
    if (workers instanceof Error) return this.#refuse(workers)
    const order: ClaimOrder = {
      name,
      demand,
      priority,
      workers: workers ? this.#claimant.rank(workers) : [],
      isFixed: isFixed(target),
      label: labelOf(target),
      isJavaScript: isJavaScript(needs),
      within,
      isLasting: this.#claimant.isLasting,
    }
    this.unmet = order
    this.#cancel = ask(node, CONTROLLER, CLAIM, order, {
      item: (award) => this.#granted(award as Award),
      // A new coordinator hears of a grant from the worker that holds it.
      resent: () => this.award && node.platform.defer(() => this.release()),
      reply: () => {},
      fail: (error) => this.#refuse(error),
    })
  }

  /** Gives up the claim or its grant. No body may be using that, or begin to. */
  release(): void {
    if (this.#isReleased) return
    this.#isReleased = true
    this.#stopFollowing()
    this.#cancel?.()
  }

  /** `release`, where the body that was sent to that worker may still run. */
  releaseAfter(worker: WorkerId): void {
    const node = this.#node
    const release = () => this.release()
    if (!this.award || node.hasLost(worker)) return release()
    const input = { id: this.award.grant.id }
    // The answer to the ping follows the worker's greeting, without which it cannot be asked.
    const reply = () => ask(node, worker, GRANT_ENDED, input, { reply: release, fail: release })
    ask(node, worker, PING, undefined, { reply, fail: release })
  }

  #granted(award: Award): void {
    if (this.award) return
    this.award = award
    this.unmet = undefined
    this.#stopFollowing()
    this.#claimant.granted(award)
  }

  #refuse(error: Error): void {
    const named = this.#named
    this.#node.platform.defer(() => {
      if (this.award || this.#isReleased || named !== this.#named) return
      this.release()
      this.#claimant.refused(error)
    })
  }
}

/** How the dispatcher, which knows only a part of its node, makes claims. */
export class Claims {
  readonly #node: Node

  constructor(node: Node) {
    this.#node = node
  }

  make(work: Requirements, claimant: Claimant): Claim {
    return new Claim(this.#node, work, claimant)
  }
}
