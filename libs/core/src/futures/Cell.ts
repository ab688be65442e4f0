/** A future on its owner, and what other nodes ask of it. */
import { type Place, Waitlist } from "../collections/Waitlist.ts"
import { type Entry, released } from "../handles/HandleTable.ts"
import type { Node } from "../node/Node.ts"
import type { Cancel } from "../node/Platform.ts"
import { procedure, type Service, tell } from "../node/procedure.ts"
import type { Pending } from "../wire/Link.ts"
import { Parcel, type Sealed, store } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"
import { forgetReading } from "./Readings.ts"

/** How a future ended. A large result is `held` by the worker that made it, until someone reads it. */
export type Outcome =
  | readonly [kind: "value", value: Sealed]
  | readonly [kind: "held", worker: WorkerId, id: number]
  | readonly [kind: "error", error: Parcel]
  | readonly [kind: "interrupted"]

/** An outcome, less any value that is not a primitive: that is `ready` to be fetched. */
export type Notice = Exclude<Outcome, { 0: "held" }> | readonly [kind: "ready"]

/** Long enough to spawn many tasks before waiting for any, and short enough to be seen. */
export const UNHEARD_MILLIS = 2000

const noticeOf = (outcome: Outcome): Notice =>
  outcome[0] === "held" || (outcome[0] === "value" && outcome[1] instanceof Parcel) ? ["ready"] : outcome

export class Cell implements Entry {
  static readonly noun = "future"
  id = 0
  outcome: Outcome | undefined
  /** Stops the task that will end it. Without one, anyone may complete it. */
  stopTask: Cancel | undefined
  /** Frees what the task's worker keeps for it. */
  freeKept: Cancel | undefined
  /** Nodes that have its value. */
  readonly readers = new Set<WorkerId>()
  readonly #node: Node
  readonly #waiters = new Waitlist<Pending<Notice>>()
  #unheard: { readonly warning: string; readonly stopTimer: Cancel } | undefined

  constructor(node: Node) {
    this.#node = node
  }

  /** False if it has ended already. `warning` is shown if nobody asks for the outcome soon. */
  end(outcome: Outcome, warning?: string): boolean {
    if (this.outcome) return false
    this.outcome = outcome
    if (outcome[1] instanceof Parcel) store(outcome[1])
    if (warning !== undefined && this.#waiters.size === 0) {
      this.#unheard = { warning, stopTimer: this.#node.after(UNHEARD_MILLIS, () => this.#settleUnheard(true)) }
    }
    for (const waiter of this.#waiters.drain()) waiter.reply(noticeOf(outcome))
    return true
  }

  wait(answer: Pending<Notice>): Place<Pending<Notice>> | undefined {
    if (!this.outcome) return this.#waiters.push(answer)
    this.#settleUnheard(false)
    answer.reply(noticeOf(this.outcome))
    return undefined
  }

  release(): void {
    this.stopTask?.()
    this.freeKept?.()
    this.#settleUnheard(true)
    for (const reader of this.readers) tell(this.#node, reader, forgetReading, this.id)
    for (const waiter of this.#waiters.drain()) waiter.fail(released(Cell.noun))
  }

  peerLost(peer: WorkerId): void {
    this.readers.delete(peer)
  }

  #settleUnheard(warns: boolean): void {
    this.#unheard?.stopTimer()
    if (this.#unheard && warns) this.#node.warn(this.#unheard.warning)
    this.#unheard = undefined
  }
}

export const waitForEnd = procedure<number, Notice>("future.wait", (node, id, answer) => {
  const place = node.handles.get(Cell, id).wait(answer)
  return () => place?.leave()
})

/** For a future that has ended. The reader keeps the value until it is told to forget it. */
export const fetchOutcome = procedure<number, Outcome | undefined>("future.fetch", (node, id, answer, from) => {
  const cell = node.handles.get(Cell, id)
  cell.readers.add(from)
  answer.reply(cell.outcome)
})

export const hasEnded = procedure<number, boolean>("future.poll", (node, id, answer) =>
  answer.reply(node.handles.get(Cell, id).outcome !== undefined),
)

export const complete = procedure<readonly [number, Sealed], boolean>(
  "future.complete",
  (node, [id, value], answer) => {
    const cell = node.handles.get(Cell, id)
    answer.reply(!cell.stopTask && cell.end(["value", value]))
  },
)

export const interrupt = procedure<number>("future.interrupt", (node, id, answer) => {
  const cell = node.handles.get(Cell, id)
  cell.stopTask?.()
  cell.end(["interrupted"])
  answer.reply()
})

export const futureServices: ReadonlyArray<Service> = [
  waitForEnd,
  fetchOutcome,
  hasEnded,
  complete,
  interrupt,
  forgetReading,
]
