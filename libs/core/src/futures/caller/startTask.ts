import { DeclaredFailure } from "../../base/endings.ts"
import type { Code } from "../../cluster/Code.ts"
import { serializeError } from "../../codec/codec.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { tell } from "../../kernel/requests.ts"
import type { SpawnAnswer } from "../../protocol/futures.ts"
import { RELEASE } from "../../protocol/node.ts"
import type { Listener, TaskSpec } from "../../tasks/caller/Call.ts"
import type { Origin } from "../../tasks/caller/calling.ts"
import { Dispatcher } from "../../tasks/caller/Dispatcher.ts"
import type { FutureCell } from "../owner/FutureCell.ts"

/** Ends a future as its task ends. */
export class FutureEnding implements Listener {
  readonly #node: Node
  readonly #cell: FutureCell
  readonly #code: Code
  readonly #origin: Origin

  constructor(node: Node, cell: FutureCell, code: Code, origin: Origin) {
    this.#node = node
    this.#cell = cell
    this.#code = code
    this.#origin = origin
  }

  sent(): void {
    this.#cell.isQueued = false
    this.#cell.changed()
  }

  reply(answer: unknown, worker: number): void {
    const [result, kept, isHeld, bytes = 0] = answer as SpawnAnswer
    if (kept) this.#cell.kept = [worker, kept]
    this.#cell.settle(isHeld ? ["held", worker, kept!] : ["value", result], bytes)
  }

  fail(failure: Error): void {
    const error = this.#origin.explain(this.#code, failure)
    // A declared error stays encoded, for each reader to decode.
    const serialized = serializeError(failure instanceof DeclaredFailure ? failure : error)
    const warning = `"${this.#code.name}" was spawned and failed, and nothing has waited for its future: ${report(error)}`
    this.#cell.settle(["error", serialized], 0, this.#cell.outcome ? undefined : warning)
  }

  replyAfterCancel(answer: unknown, worker: number): void {
    const [, kept] = answer as SpawnAnswer
    if (kept) tell(this.#node, worker, RELEASE, kept)
  }
}

/** Submits the task, and ends the future as the task ends. */
export const startTask = (node: Node, cell: FutureCell, task: TaskSpec, ending: FutureEnding): void => {
  const call = node.get(Dispatcher).submit(task, ending)
  if (call.isDone) return
  cell.stopTask = () => call.cancel()
  cell.holdup = () => (call.worker ? undefined : call)
}
