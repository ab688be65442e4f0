import { Deque } from "../../base/Deque.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Place } from "../../base/Waitlist.ts"
import type { Node } from "../../kernel/Node.ts"
import type { Member } from "../../protocol/membership.ts"
import { encodeTicket } from "../../protocol/tasks.ts"
import type { RpcSession } from "../../rpc/RpcSession.ts"
import { isAfter } from "../../rpc/SharedProgress.ts"
import type { Call } from "./Call.ts"
import type { Dispatcher } from "./Dispatcher.ts"

/** The most calls that wait at one worker for one caller. It is what the worker's ledger has room to stop. */
const MAX_WAITING_CALLS = 1024

/** No more is sent to a worker while this much waits there, so a busy one is never flooded. */
const MAX_WAITING_BYTES = 8 * 1024 * 1024

/** A map's batch is meant to keep its worker for about one check, and is cut within this many. */
const CHECKS_FOR_A_BATCH = 3

/** One node's calls to one worker. */
export class WorkerQueue {
  readonly worker: WorkerId
  /** Present while the worker takes calls that are not addressed to it. */
  member: Member | undefined
  /** Its place among the lanes that have room. */
  place: Place<WorkerQueue> | undefined
  /** Calls that were sent and have not ended. */
  load = 0
  /** The retried call that has this worker to itself. */
  suspect: Call | undefined
  /** Whether the worker has been silent for a while with calls waiting: its event loop is taken. */
  isStalled = false
  /** Whether the dispatcher checks it for that. */
  isWatched = false
  readonly #node: Node
  readonly #dispatcher: Dispatcher
  /** The calls with the latest tickets, in order. One that has ended or gone elsewhere keeps its place. */
  readonly #waiting = new Deque<Call>()
  #session: RpcSession | undefined
  #waitingBytes = 0
  #window = 1
  #lastTicket = 0
  #silentChecks = 0

  constructor(dispatcher: Dispatcher, worker: WorkerId) {
    const { node } = dispatcher
    this.#node = node
    this.#dispatcher = dispatcher
    this.worker = worker
  }

  get session(): RpcSession {
    this.#session ??= this.#node.session(this.worker)
    return this.#session
  }

  /** Calls that the worker has not yet said it has taken. */
  get waiting(): number {
    return this.#waiting.size
  }

  /** Whether a call that can go nowhere else may be sent. */
  get hasSpace(): boolean {
    return (
      this.#waiting.size < MAX_WAITING_CALLS &&
      this.#waitingBytes < MAX_WAITING_BYTES &&
      this.load < this.#node.limits.callsPerWorker
    )
  }

  /** Whether the worker would get to one more call soon. */
  get hasRoom(): boolean {
    return this.member !== undefined && !this.isStalled && this.#waiting.size < this.#window && this.hasSpace
  }

  /** Whether the worker has said that it has taken that call. */
  hasTaken({ ticket }: Call): boolean {
    return ticket <= this.#lastTaken
  }

  /** Throws, with nothing sent, where the input cannot go to this worker. */
  send(call: Call): void {
    const { operation, input, detail } = call.task
    const ticket = this.#lastTicket + 1
    call.requestId = this.session.request(operation, encodeTicket(ticket, call.isRecallable), input, detail, call)
    call.ticket = this.#lastTicket = ticket
    this.#waiting.push(call)
    this.#waitingBytes += call.bytes
    this.load++
    if (call.isSuspect) this.suspect = call
  }

  /** The answer to its last call comes just ahead of the worker's notice, and the caller may call again in between. */
  answered({ ticket }: Call): void {
    if (ticket === this.#lastTicket && this.member && !this.isStalled) this.freed(ticket, this.#window)
  }

  remove(call: Call): void {
    this.load--
    if (this.suspect === call) this.suspect = undefined
    this.#dispatcher.laneChanged(this, true)
    if (this.load === 0 && call.task.leavesNothing) this.#dispatcher.prefer(this)
  }

  freed(ticket: number, window: number): void {
    while (this.#waiting.size > 0 && this.#lastTaken < ticket) this.#waitingBytes -= this.#waiting.shift().bytes
    this.#window = window >= 1 ? window : 1
    this.isStalled = false
    this.#silentChecks = 0
  }

  /** Called at intervals. A worker that is silent for a whole one gives back what it has not started. */
  check(): void {
    const isOnBatch = this.#waiting.size === 1 && this.#waiting.first().task.following !== undefined
    if (this.#silentChecks++ >= (isOnBatch ? CHECKS_FOR_A_BATCH : 1)) this.recall()
  }

  recall(): void {
    this.isStalled = true
    const isHere = ({ call, ticket }: { call: Call; ticket: number }) => call.lane === this && call.ticket === ticket
    const recallable = this.#waiting
      .toArray()
      .map((call, at) => ({ call, ticket: this.#lastTaken + 1 + at }))
      .filter((waiting) => waiting.call.isRecallable && isHere(waiting))
    if (recallable.length === 0) return
    this.#node.signal(this.worker, ["recall", this.#lastTicket], (started) =>
      this.#dispatcher.whilePaused(() => {
        for (const waiting of recallable.reverse()) {
          if (isHere(waiting) && isAfter(waiting.ticket, started)) waiting.call.takeBack()
        }
      }),
    )
  }

  get #lastTaken(): number {
    return this.#lastTicket - this.#waiting.size
  }
}
