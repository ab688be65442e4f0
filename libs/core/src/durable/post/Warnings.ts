import type { Node } from "../../kernel/Node.ts"
import { Executor } from "../../tasks/worker/Executor.ts"

/** Past this many subjects, a node may warn of one again. */
const MAX_SUBJECTS = 1024

/** Warns of what keeps durable messages waiting, once for each subject: all of them may wait, and each tries again. */
export class Warnings {
  readonly #node: Node
  readonly #subjects = new Set<string>()

  constructor(node: Node) {
    this.#node = node
  }

  once(subject: string, message: string): void {
    const node = this.#node
    if (this.#subjects.has(subject) || node.isClosed || node.get(Executor).isRetiring) return
    if (this.#subjects.size >= MAX_SUBJECTS) this.#subjects.clear()
    this.#subjects.add(subject)
    node.warn(message)
  }
}
