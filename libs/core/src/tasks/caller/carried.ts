import type { Cancel } from "../../base/Cancel.ts"
import { CodeRegistry } from "../../cluster/CodeRegistry.ts"
import { Pool } from "../../cluster/Target.ts"
import type { Node } from "../../kernel/Node.ts"
import type { CallType } from "../../protocol/tasks.ts"
import type { TaskSpec } from "./Call.ts"
import { type CallOptions, Origin, specFor } from "./calling.ts"
import { Dispatcher } from "./Dispatcher.ts"

/**
 * The call, made to outlive its node where the program reconnects. It keeps its copy of the input, and is described
 * anew, since the names of code and spans hold the node's id. One that is meant for certain workers ends with them.
 */
export const carried = (
  { reconnector }: Node,
  task: TaskSpec,
  work: unknown,
  type: CallType,
  options: CallOptions | undefined,
  { fiber }: Origin,
): TaskSpec => {
  if (!reconnector || typeof task.target === "number" || task.target instanceof Pool) return task
  const carryOver: TaskSpec["carryOver"] = (listener, retries) => {
    let cancel: Cancel | undefined
    const reply = (next: Node): void => {
      try {
        const code = next.get(CodeRegistry).codeOf(work)
        const renewed = specFor(code, type, task.input, { ...options, retries }, new Origin(fiber))
        const call = next.get(Dispatcher).submit({ ...renewed, carryOver }, listener)
        cancel = () => call.cancel()
      } catch (unsendable) {
        listener.fail(unsendable as Error)
      }
    }
    const stopWaiting = reconnector.whenBack({ reply, fail: (error) => listener.fail(error) })
    return () => (cancel ?? stopWaiting)?.()
  }
  return { ...task, carryOver }
}
