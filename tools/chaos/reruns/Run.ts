import type { Child } from "../../../libs/transport-nats/test/processes.ts"
import { listen, within } from "../listen.ts"
import { HANG_MILLIS } from "../protocol.ts"
import type { Expected } from "../Register.ts"
import type { Answer, Order } from "./protocol.ts"

export type Failure = Extract<Answer, { kind: "failed" }>

/** One run of the writer, seen from outside. Every answer is checked against all that earlier runs acknowledged. */
export class Run {
  readonly child: Child
  readonly #expected: Expected
  /** Each key has one order under way at a time. */
  readonly #waiting = new Map<string, (answer: Answer) => void>()
  readonly #ended: Promise<Answer>

  constructor(child: Child, expected: Expected, log: (line: string) => void) {
    this.child = child
    this.#expected = expected
    this.#ended = child.exited.then((how) => ({
      kind: "failed",
      key: "",
      tag: "Ended",
      message: `The run ended (${how}).`,
    }))
    // Orders to a run that has ended fail by way of `#ended`.
    child.process.stdin!.on("error", () => {})
    listen<Answer>(child, (answer) => this.#waiting.get(answer.key)!(answer), log)
  }

  async read(key: string): Promise<Failure | undefined> {
    const answer = await this.#ask({ kind: "read", key })
    if (answer.kind === "failed") return answer
    this.#expected.check(key, answer.held)
  }

  async write(key: string, bytes: number): Promise<Failure | undefined> {
    const serial = this.#expected.begin(key)
    const answer = await this.#ask({ kind: "write", key, serial, bytes })
    if (answer.kind === "failed") return answer
    this.#expected.acknowledge(key, serial, answer.held)
  }

  send(order: Order): void {
    this.child.process.stdin!.write(`${JSON.stringify(order)}\n`)
  }

  #ask(order: Extract<Order, { key: string }>): Promise<Answer> {
    const answer = new Promise<Answer>((resolve) => this.#waiting.set(order.key, resolve))
    this.send(order)
    return within(
      HANG_MILLIS,
      `A ${order.kind} of entity ${order.key} had no answer`,
      Promise.race([answer, this.#ended]),
    )
  }
}
