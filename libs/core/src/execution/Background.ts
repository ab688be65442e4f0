import type { Code } from "../code/Code.ts"
import type { Call, Order } from "../dispatch/Call.ts"
import type { Node } from "../node/Node.ts"
import { report, unsealFailure } from "./outcome.ts"

/** The calls that a node has sent with `Task.send`. They belong to the cluster, which waits for them when it closes. */
export class Background {
  readonly calls = new Set<Call>()
  readonly #node: Node
  #listeners: Array<() => void> = []

  constructor(node: Node) {
    this.#node = node
  }

  send(code: Code, order: Order): void {
    let call: Call | undefined
    const ended = (): void => {
      if (call) this.calls.delete(call)
      if (this.calls.size === 0) for (const listener of this.#listeners.splice(0)) listener()
    }
    call = this.#node.dispatcher.submit(order, {
      reply: ended,
      fail: (error) => {
        this.#node.warn(
          `"${code.name}" was sent with Task.send, and failed: ${report(unsealFailure(code.schemas, code.name, error))}`,
        )
        ended()
      },
    })
    if (!call.isDone) this.calls.add(call)
  }

  whenDone(listener: () => void): void {
    if (this.calls.size === 0) listener()
    else this.#listeners.push(listener)
  }

  /** Stops those that have not ended, and says so. */
  cancelAll(): void {
    if (this.calls.size === 0) return
    const names = [...new Set(Array.from(this.calls, (call) => `"${call.order.name}"`))].join(", ")
    this.#node.warn(
      `The cluster closed before ${this.calls.size} sent call(s) of ${names} had ended. Wait for them, or raise \`closeTimeout\`.`,
    )
    for (const call of this.calls) call.cancel()
    this.calls.clear()
  }
}
