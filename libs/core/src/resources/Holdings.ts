/** The worker's side of grants. */

import type { WorkerId } from "../base/ids.ts"
import type { Component, MessageHandler } from "../kernel/Feature.ts"
import { serve } from "../kernel/requests.ts"
import { GRANT_ENDED, type Grant, type Inventory, SURVEY, type Survey } from "../protocol/resources.ts"

/** The grants under which bodies run on this node. */
export class Holdings implements Component {
  readonly #held = new Map<string, { readonly grant: Grant; readonly listeners: Array<() => void> }>()
  /** Nodes whose grants the controller is taking back. */
  readonly #lost = new Set<WorkerId>()
  /** That of the latest coordinator which has been told what is held here. */
  #epoch = 0
  #lastGpus: ReadonlyArray<string> | undefined

  /** A body is about to begin. False if its grant is void, so that it must be declined. */
  begin(grant: Grant, from: WorkerId): boolean {
    if (grant.epoch < this.#epoch || this.#lost.has(from)) return false
    this.#held.set(grant.id, { grant, listeners: [] })
    if (grant.gpus.length > 0) this.#lastGpus = grant.gpus
    return true
  }

  end({ id }: Grant): void {
    const listeners = this.#held.get(id)?.listeners ?? []
    this.#held.delete(id)
    for (const listener of listeners) listener()
  }

  whenEnded(id: string, lost: WorkerId | undefined, listener: () => void): void {
    if (lost !== undefined) this.#lost.add(lost)
    if (!this.#held.get(id)?.listeners.push(listener)) listener()
  }

  report(epoch: number, found: Inventory): Survey {
    this.#epoch = Math.max(this.#epoch, epoch)
    return { found, held: Array.from(this.#held.values(), ({ grant }) => grant), lastGpus: this.#lastGpus }
  }

  stats(): object {
    return { grants: this.#held.size }
  }
}

/** The variables that confine a process to those devices. */
export const environmentFor = (gpus: ReadonlyArray<string>): Record<string, string> => ({
  CUDA_VISIBLE_DEVICES: gpus.join(","),
})

const survey = serve(SURVEY, (node, epoch, answer) =>
  node.platform.takeInventory({
    reply: (found) => answer.reply(node.get(Holdings).report(epoch, found)),
    fail: (error) => answer.fail(error),
  }),
)

const grantEnded = serve(GRANT_ENDED, (node, { id, lost }, answer) =>
  node.get(Holdings).whenEnded(id, lost, () => answer.reply()),
)

export const holdingHandlers: ReadonlyArray<MessageHandler> = [survey, grantEnded]
