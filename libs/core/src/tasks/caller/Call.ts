import type * as Context from "effect/Context"
import type { Cancel } from "../../base/Cancel.ts"
import { WorkerLost } from "../../base/Errors.ts"
import { Declined, Interrupted } from "../../base/endings.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import type { Place } from "../../base/Waitlist.ts"
import type { Requirements } from "../../cluster/placement.ts"
import { Pool } from "../../cluster/Target.ts"
import { keep, Payload, type Serialized, sizeOf } from "../../codec/Payload.ts"
import { amend } from "../../codec/reviveError.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { answerTo } from "../../kernel/resources.ts"
import type { Awaited } from "../../kernel/Waits.ts"
import { checkShape } from "../../protocol/shapes.ts"
import type { CallType } from "../../protocol/tasks.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import { type CrashRecord, isAfter } from "../../rpc/SharedProgress.ts"
import type { Dispatcher } from "./Dispatcher.ts"
import type { WorkerQueue } from "./WorkerQueue.ts"

/** Work for the dispatcher to place. */
export interface TaskSpec extends Requirements {
  readonly operation: CallType
  readonly input: Serialized
  readonly detail?: object | undefined
  /** The services of the fiber that called, by which the dashboard tells who waits. */
  readonly context?: Context.Context<never> | undefined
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
  readonly task: TaskSpec
  readonly bytes: number
  /** Whether it can be taken back from one worker, and sent to another. */
  readonly isRecallable: boolean
  isSuspect: boolean
  place: Place<Call> | undefined
  lane: WorkerQueue | undefined
  ticket = 0
  requestId = 0
  /** Cancelled, or ended. */
  isDone = false
  readonly #node: Node
  readonly #dispatcher: Dispatcher
  readonly #listener: Listener
  #retries: number
  #wasSent = false
  #stopKillTimer: Cancel | undefined

  constructor(dispatcher: Dispatcher, task: TaskSpec, listener: Listener) {
    const { node } = dispatcher
    this.#node = node
    this.#dispatcher = dispatcher
    this.task = task
    this.#listener = listener
    this.#retries = task.retries ?? 0
    this.isSuspect = task.isSuspect ?? false
    this.bytes = sizeOf(task.input)
    const isPinned = typeof task.target === "number"
    // Only the controller's calls are sure to reach a retiring worker before it leaves, so others must be able to resend.
    const mayMove = node.id === CONTROLLER && this.#retries === 0 && this.bytes > MAX_COPIED_BYTES
    if (!isPinned && !mayMove) keep(task.input)
    this.isRecallable = !isPinned && !(task.input instanceof Payload && task.input.isMoved)
  }

  get what(): string {
    return `for "${this.task.name}"`
  }

  resources(): Array<string> {
    return this.lane ? [answerTo(this.#node.id, this.lane.worker, this.requestId)] : []
  }

  /** Queued work never starts. Running work is stopped, and its worker counts as busy until it has ended. */
  cancel(): void {
    if (this.isDone) return
    this.isDone = true
    const { lane } = this
    if (!lane) return this.#dispatcher.withdraw(this)
    lane.session.cancel(this.requestId)
    this.#node.signal(lane.worker, ["stop", this.ticket])
    if (this.task.killAfterMillis !== undefined && lane.worker !== CONTROLLER)
      this.#killLater(lane, this.task.killAfterMillis)
  }

  credit(amount: number): void {
    this.lane?.session.credit(this.requestId, amount)
    if (this.lane) this.#node.flusher.peerWaits(this.lane.session)
  }

  entered(lane: WorkerQueue): void {
    this.lane = lane
    if (this.task.target instanceof Pool) this.task.target.adjust(lane.worker, -1)
    if (this.#wasSent) return
    this.#wasSent = true
    this.#listener.sent?.()
  }

  item(value: unknown): void {
    checkShape(this.task.operation.shapes.item, value, this.task.name)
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
        checkShape(this.task.operation.shapes.reply, value, this.task.name)
        this.#listener.reply(value, worker)
      } catch (unreadable) {
        // The session now fails the call, which its listener must hear.
        this.isDone = false
        throw unreadable
      }
    }
    this.#dispatcher.pump()
  }

  fail(error: Error): void {
    if (error instanceof Declined) return this.takeBack()
    if (this.lane) this.#leave()
    this.#finish(error)
    this.#dispatcher.pump()
  }

  /** Its worker never started it, so it goes elsewhere for free. */
  takeBack(): void {
    this.lane!.session.forget(this.requestId)
    this.#leave()
    if (this.isDone) this.#dispatcher.pump()
    else this.#dispatcher.requeue(this)
  }

  lost(error: Error, evidence: CrashRecord | undefined): void {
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
    const { name, retries, target, isSuspect } = this.task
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
      this.#node.observer?.failed(this.task.name, error)
      this.#listener.fail(error)
    } else if (this.#listener.failAfterCancel) this.#listener.failAfterCancel(error)
    else if (!(error instanceof Interrupted)) {
      this.#node.warn(`"${this.task.name}" failed after its caller had stopped waiting: ${report(error)}`)
    }
  }

  #leave(): WorkerId {
    const lane = this.lane!
    this.lane = undefined
    this.#stopKillTimer?.()
    if (this.task.target instanceof Pool) this.task.target.adjust(lane.worker, 1)
    lane.remove(this)
    return lane.worker
  }

  /** A call that is only stuck behind another is not to blame, so the ledger is asked first. */
  #killLater(lane: WorkerQueue, millis: number): void {
    const node = this.#node
    this.#stopKillTimer = node.after(millis, () =>
      node.signal(lane.worker, ["probe", this.ticket], (started) => {
        if (this.lane !== lane) return
        if (isAfter(this.ticket, started)) this.#killLater(lane, Math.max(millis, 10))
        else
          node.expel(
            lane.worker,
            `was replaced, since "${this.task.name}" ran on for ${millis} ms after its interruption`,
          )
      }),
    )
  }
}
