import { InvalidValue } from "../../base/Errors.ts"
import type { HandleId } from "../../base/ids.ts"
import type { RefWork } from "../../protocol/refs.ts"
import type { Execution } from "../../tasks/worker/Execution.ts"

/** Work that waited for a lock that it holds would wait for ever. */
export const refuseReentry = (execution: Execution | undefined, owner: number, ids: ReadonlyArray<HandleId>): void => {
  const held = (execution?.detail as Partial<RefWork> | undefined)?.ids
  if (execution?.worker !== owner || execution.isEnded || !held?.some((id) => ids.includes(id))) return
  const message = `"${execution.routine.name}" runs on a reference and waits for its turn on the same one, which would never come. Use the value that the work was given.`
  throw new InvalidValue({ message })
}
