import type * as Effect from "effect/Effect"
import { type ClusterError, NoWorkers } from "../base/Errors.ts"
import type { WorkerId } from "../base/ids.ts"
import type { Node } from "../kernel/Node.ts"
import { waitFor } from "../kernel/requests.ts"
import { canRun } from "./canRun.ts"
import { Members } from "./Members.ts"
import { allReserved, noWorkerLeft } from "./placement.ts"

/** Stands for `needs` where the work is not known yet, so that workers of every language will do. */
export const ANYTHING = Symbol("anything")

/** Waits for all the workers that were asked for, and gives those that can run the work and are not reserved, in order. */
export const available = (
  node: Node,
  work: string,
  needs?: string | typeof ANYTHING,
): Effect.Effect<Array<WorkerId>, ClusterError> =>
  waitFor((answer) => {
    const members = node.get(Members)
    const check = (): Array<WorkerId> | Error | undefined => {
      if (members.pendingCapacity.coming > 0) return undefined
      const takers = [...members.takers()].filter(({ isReserved }) => !isReserved)
      const able = takers.filter((member) => needs === ANYTHING || canRun(member, needs)).map(({ id }) => id)
      if (able.length > 0) return able.sort((a, b) => a - b)
      if (members.pendingCapacity.isOpen || (members.pendingCapacity.scalesTo && takers.length === 0)) return undefined
      if (takers.length === 0)
        return members.workers.size > 0 ? allReserved(work) : noWorkerLeft(work, members.pendingCapacity)
      return new NoWorkers({
        message: `None of the workers can run "${work}". Load its module, or add workers that have it.`,
      })
    }
    return members.untilThereAre(1, check, (found) =>
      found instanceof Error ? answer.fail(found) : answer.reply(found),
    )
  })
