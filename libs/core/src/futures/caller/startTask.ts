import { DeclaredFailure } from "../../base/endings.ts"
import type { Code } from "../../cluster/Code.ts"
import { serializeError } from "../../codec/codec.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { tell } from "../../kernel/requests.ts"
import type { SpawnAnswer } from "../../protocol/futures.ts"
import { RELEASE } from "../../protocol/node.ts"
import type { TaskSpec } from "../../tasks/caller/Call.ts"
import type { Origin } from "../../tasks/caller/calling.ts"
import { Dispatcher } from "../../tasks/caller/Dispatcher.ts"
import type { FutureCell } from "../owner/FutureCell.ts"

/** Submits the task, and ends the future as the task ends. */
export const startTask = (node: Node, cell: FutureCell, code: Code, task: TaskSpec, origin: Origin): void => {
  const call = node.get(Dispatcher).submit(task, {
    reply(answer, worker) {
      const [result, kept, isHeld] = answer as SpawnAnswer
      if (kept) cell.kept = [worker, kept]
      cell.end(isHeld ? ["held", worker, kept!] : ["value", result])
    },
    fail(failure) {
      const error = origin.explain(code, failure)
      // A declared error stays encoded, for each reader to decode.
      const serialized = serializeError(failure instanceof DeclaredFailure ? failure : error)
      cell.end(
        ["error", serialized],
        `"${code.name}" was spawned and failed, and nothing has waited for its future: ${report(error)}`,
      )
    },
    replyAfterCancel(answer, worker) {
      const [, kept] = answer as SpawnAnswer
      if (kept) tell(node, worker, RELEASE, kept)
    },
  })
  cell.stopTask = () => call.cancel()
}
