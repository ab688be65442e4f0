import type { Code } from "../../cluster/Code.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { deserializeFailure } from "../results.ts"
import type { Call, TaskSpec } from "./Call.ts"
import { Dispatcher } from "./Dispatcher.ts"

/** The calls that a node has sent with `Task.send`. They belong to the cluster, which waits for them when it closes. */
export class Background {
  readonly calls = new Set<Call>()
  readonly #node: Node
  #listeners: Array<() => void> = []

  constructor(node: Node) {
    this.#node = node
  }

  send(code: Code, task: TaskSpec): void {
    let call: Call | undefined
    const ended = (): void => {
      const keeper = this.#node.reconnector?.node.get(Background) ?? this
      if (call) keeper.calls.delete(call)
      if (keeper.calls.size === 0) for (const listener of keeper.#listeners.splice(0)) listener()
    }
    call = this.#node.get(Dispatcher).submit(task, {
      reply: ended,
      fail: (error) => {
        this.#node.warn(
          `"${code.name}" was sent with Task.send, and failed: ${report(deserializeFailure(code.schemas, code.name, error))}`,
        )
        ended()
      },
    })
    if (!call.isDone) this.calls.add(call)
  }

  succeededBy(next: Node): void {
    for (const call of this.calls) next.get(Background).calls.add(call)
  }

  whenDone(listener: () => void): void {
    if (this.calls.size === 0) listener()
    else this.#listeners.push(listener)
  }

  /** Stops those that have not ended, and says so. */
  cancelAll(): void {
    if (this.calls.size === 0) return
    const names = [...new Set(Array.from(this.calls, (call) => `"${call.task.name}"`))].join(", ")
    this.#node.warn(
      `The cluster closed before ${this.calls.size} sent call(s) of ${names} had ended. Wait for them, or raise \`closeTimeout\`.`,
    )
    for (const call of this.calls) call.cancel()
    this.calls.clear()
  }
}
