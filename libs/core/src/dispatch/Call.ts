import type * as Context from "effect/Context"
import type { Place } from "../collections/Waitlist.ts"
import { answerTo } from "../deadlocks/resources.ts"
import type { Awaited } from "../deadlocks/Waits.ts"
import { WorkerLost } from "../Errors.ts"
import { isEnding, report } from "../execution/outcome.ts"
import type { Node } from "../node/Node.ts"
import type { Cancel } from "../node/Platform.ts"
import { type Evidence, isAfter } from "../wire/Ledger.ts"
import type { Operation, Pending } from "../wire/Link.ts"
import { keep, Parcel, type Sealed, sizeOf } from "../wire/Parcel.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"
import { amend } from "../wire/reviveError.ts"
import type { Lane } from "./Lane.ts"
import { Pool, type Target } from "./Target.ts"

/** Work for the dispatcher to place. */
export interface Order {
  /** For messages. */
  readonly name: string
  readonly operation: Operation
  readonly input: Sealed
  readonly detail?: object | undefined
  readonly target: Target
  /** The services of the fiber that called, by which the dashboard tells who waits. */
  readonly context?: Context.Context<never> | undefined
  /** The name that a worker must offer. Without one, it must run JavaScript. */
  readonly needs?: string | undefined
  readonly retries?: number | undefined
  readonly killAfterMillis?: number | undefined
  /** Whether it was on a worker that died, and so must have its next worker to itself. */
  readonly isSuspect?: boolean | undefined
  /** Whether the next call may as well go to the same worker. What makes something that stays goes to them in turn. */
  readonly leavesNothing?: boolean | undefined
  /** For a batch: how many more items would be sent if there were workers for them. */
  readonly following?: (() => number) | undefined
}

/** Hears how a call goes. After `cancel`, only the last two methods are called. */
export interface Listener {
  reply(value: unknown, worker: WorkerId): void
  fail(error: Error): void
  item?(value: unknown): void
  /** It has left the queue for the first time. */
  sent?(): void
  replyAfterCancel?(value: unknown, worker: WorkerId): void
  /** Default: a warning. */
  failAfterCancel?(error: Error): void
}

/** An input up to this size is copied for sending, so that it can go to another worker. The controller moves a larger one. */
const MAX_COPIED_BYTES = 256 * 1024

/** One order, from the queue to its end. It may visit several workers on the way. */
export class Call implements Pending, Awaited {
  readonly order: Order
  readonly bytes: number
  /** Whether it can be taken back from one worker, and sent to another. */
  readonly isRecallable: boolean
  isSuspect: boolean
  place: Place<Call> | undefined
  lane: Lane | undefined
  ticket = 0
  requestId = 0
  /** Cancelled, or ended. */
  isDone = false
  readonly #node: Node
  readonly #listener: Listener
  #retries: number
  #wasSent = false
  #stopKillTimer: Cancel | undefined

  constructor(node: Node, order: Order, listener: Listener) {
    this.#node = node
    this.order = order
    this.#listener = listener
    this.#retries = order.retries ?? 0
    this.isSuspect = order.isSuspect ?? false
    this.bytes = sizeOf(order.input)
    const isPinned = typeof order.target === "number"
    // Only the controller's calls are sure to reach a retiring worker before it leaves, so others must be able to resend.
    const mayMove = node.id === CONTROLLER && this.#retries === 0 && this.bytes > MAX_COPIED_BYTES
    if (!isPinned && !mayMove) keep(order.input)
    this.isRecallable = !isPinned && !(order.input instanceof Parcel && order.input.isMoved)
  }

  get what(): string {
    return `for "${this.order.name}"`
  }

  resources(): Array<string> {
    return this.lane ? [answerTo(this.#node.id, this.lane.worker, this.requestId)] : []
  }

  /** Queued work never starts. Running work is stopped, and its worker counts as busy until it has ended. */
  cancel(): void {
    if (this.isDone) return
    this.isDone = true
    const { lane } = this
    if (!lane) return this.#node.dispatcher.withdraw(this)
    lane.link.cancel(this.requestId)
    this.#node.signal(lane.worker, ["stop", this.ticket])
    if (this.order.killAfterMillis !== undefined && lane.worker !== CONTROLLER)
      this.#killLater(lane, this.order.killAfterMillis)
  }

  credit(amount: number): void {
    this.lane?.link.credit(this.requestId, amount)
    this.lane?.link.hurry()
  }

  entered(lane: Lane): void {
    this.lane = lane
    if (this.order.target instanceof Pool) this.order.target.adjust(lane.worker, -1)
    if (this.#wasSent) return
    this.#wasSent = true
    this.#listener.sent?.()
  }

  item(value: unknown): void {
    // Running it again would repeat what the consumer has seen.
    this.#retries = 0
    if (!this.isDone) this.#listener.item?.(value)
  }

  reply(value: unknown): void {
    this.lane!.answered(this)
    const worker = this.#leave()
    if (this.isDone) this.#listener.replyAfterCancel?.(value, worker)
    else {
      this.isDone = true
      try {
        this.#listener.reply(value, worker)
      } catch (unreadable) {
        // The link now fails the call, which its listener must hear.
        this.isDone = false
        throw unreadable
      }
    }
    this.#node.dispatcher.pump()
  }

  fail(error: Error): void {
    if (isEnding(error, "Declined")) return this.takeBack()
    if (this.lane) this.#leave()
    this.#finish(error)
    this.#node.dispatcher.pump()
  }

  /** Its worker never started it, so it goes elsewhere for free. */
  takeBack(): void {
    this.lane!.link.forget(this.requestId)
    this.#leave()
    if (this.isDone) this.#node.dispatcher.pump()
    else this.#node.dispatcher.requeue(this)
  }

  lost(error: Error, evidence: Evidence | undefined): void {
    const caller = this.#node.id
    const lastStarted = evidence?.started.find(([id]) => id === caller)?.[1] ?? 0
    const mayHaveStarted = !evidence || caller >= evidence.callers || !isAfter(this.ticket, lastStarted)
    if (this.isDone || (this.isRecallable && !mayHaveStarted)) return this.takeBack()
    if (this.isRecallable && this.#retries > 0) {
      this.#retries--
      this.isSuspect = true
      return this.takeBack()
    }
    this.#leave()
    this.#finish(error instanceof WorkerLost ? this.#blame(error, mayHaveStarted) : error)
  }

  #blame(error: WorkerLost, mayHaveStarted: boolean): WorkerLost {
    const { name, retries, target, isSuspect } = this.order
    const cure =
      typeof target === "number"
        ? "It was meant for that worker alone."
        : retries || isSuspect
          ? "It has no retries left."
          : "If the task is safe to repeat, give it `retries`."
    return amend(
      error,
      `${error.message}\nIt ${mayHaveStarted ? "may have been running" : "had not started"} "${name}". ${cure}`,
    )
  }

  #finish(error: Error): void {
    if (!this.isDone) {
      this.isDone = true
      this.#node.probe?.failed(this.order.name, error)
      this.#listener.fail(error)
    } else if (this.#listener.failAfterCancel) this.#listener.failAfterCancel(error)
    else if (!isEnding(error, "Interrupted")) {
      this.#node.warn(`"${this.order.name}" failed after its caller had stopped waiting: ${report(error)}`)
    }
  }

  #leave(): WorkerId {
    const lane = this.lane!
    this.lane = undefined
    this.#stopKillTimer?.()
    if (this.order.target instanceof Pool) this.order.target.adjust(lane.worker, 1)
    lane.remove(this)
    return lane.worker
  }

  /** A call that is only stuck behind another is not to blame, so the ledger is asked first. */
  #killLater(lane: Lane, millis: number): void {
    const node = this.#node
    this.#stopKillTimer = node.after(millis, () =>
      node.signal(lane.worker, ["probe", this.ticket], (started) => {
        if (this.lane !== lane) return
        if (isAfter(this.ticket, started)) this.#killLater(lane, Math.max(millis, 10))
        else
          node.members.expel(
            lane.worker,
            `was replaced, since "${this.order.name}" ran on for ${millis} ms after its interruption`,
          )
      }),
    )
  }
}
