import { Deque } from "../../base/Deque.ts"
import { Declined, Interrupted } from "../../base/endings.ts"
import type { Node } from "../../kernel/Node.ts"
import { FREE } from "../../protocol/tasks.ts"
import type { RpcSession } from "../../rpc/RpcSession.ts"
import { CallSpan } from "../../tracing/spans.ts"
import type { Execution } from "./Execution.ts"

/** After running calls for this long, the event loop gets a turn: for answers, cancellations and I/O. */
const TURN_MILLIS = 1

/** A caller may send ahead as many calls as fill this time, which hides the round trip. */
const AHEAD_MILLIS = 4

/** Calls that take longer are taken one at a time, since a round trip is then a small price. */
const MAX_PREFETCHED_MILLIS = 12

const MAX_WINDOW = 1024

/** One brief call says little about the next thousand, so the window grows by at most this factor a turn. */
const WINDOW_GROWTH = 4

/** A process that computes in the event loop's place. While it does, the node takes no more calls. */
export interface Delegate {
  readonly isBusy: boolean
  whenFree(listener: () => void): void
}

/** Starts the calls that reach a node, in order, and tells their callers when it has room for more. */
export class Executor {
  /** Calls that have begun and not ended. */
  readonly running = new Set<Execution>()
  /** Whether calls that could go elsewhere are sent back. */
  isRetiring = false
  started = 0
  delegate: Delegate | undefined
  readonly node: Node
  readonly #queue = new Deque<Execution>()
  /** For each caller, the last of its tickets that was taken from the queue since it was last told. */
  readonly #taken = new Map<RpcSession, number>()
  /** Whether the queue rests: until the turn's end, or during an import. */
  #isPaused = false
  #turnBegan = 0
  #turnCalls = 0
  #window = 1
  #idleListeners: Array<() => void> = []

  constructor(node: Node) {
    this.node = node
  }

  get queued(): number {
    return this.#queue.size
  }

  accept(execution: Execution): void {
    this.#queue.push(execution)
    this.node.afterBatch(this.#drain)
  }

  /** Runs one turn's worth of the queue. */
  readonly #drain = (): void => {
    if (this.#isPaused || this.#queue.size === 0) return
    const node = this.node
    this.#isPaused = true
    this.#turnCalls = 0
    this.#turnBegan = node.now()
    const { queued } = this
    let hasWaiting = false
    for (let now = this.#turnBegan; this.#queue.size > 0 && now - this.#turnBegan < TURN_MILLIS; ) {
      if (this.delegate?.isBusy) break
      const execution = this.#queue.shift()
      this.#taken.set(execution.request.session, execution.ticket)
      if (!this.#claim(execution)) continue
      if (!execution.job.bodies && this.#load(execution)) return
      node.flusher.bodyBegins(execution.job.lastMillis)
      if (this.#turnCalls > 0) node.flusher.callFollows(queued, now)
      this.#start(execution)
      hasWaiting ||= execution.isWaiting
      const began = now
      now = node.now()
      execution.job.lastMillis = now - began
      node.observer?.ran(execution, began, now)
    }
    // An async body may do its real work in the microtasks that follow, so only a later turn shows that the loop is free.
    if (hasWaiting || this.#queue.size > 0) node.platform.defer(this.#resume)
    else this.#endTurn()
  }

  ended(execution: Execution): void {
    this.node.occupants--
    this.running.delete(execution)
    this.node.observer?.ended(execution)
    this.#checkIdle()
  }

  /** Calls back when nothing is queued or running. */
  whenIdle(listener: () => void): void {
    this.#idleListeners.push(listener)
    this.#checkIdle()
  }

  stopAll(): void {
    for (const execution of [...this.running, ...this.#queue.toArray()]) execution.stop()
  }

  /** Whether the call is still wanted, and wanted here. */
  #claim(execution: Execution): boolean {
    const isOurs = this.node.ledger.claim(execution.caller, execution.ticket) || !execution.isRecallable
    if (!isOurs) execution.request.drop()
    else if (execution.stopped()) execution.fail(new Interrupted())
    else if (this.isRetiring && execution.isRecallable) execution.fail(new Declined())
    else {
      this.node.ledger.begin(execution.caller, execution.ticket)
      return true
    }
    return false
  }

  /** True if the queue must wait. Taking more calls during an import would bind them before their cost is known. */
  #load(execution: Execution): boolean {
    let loading: Promise<void> | undefined
    try {
      loading = execution.job.load()
    } catch (error) {
      execution.fail(error as Error)
    }
    if (!loading) return false
    this.running.add(execution)
    const loaded = (error?: Error): void => {
      this.running.delete(execution)
      if (error || execution.stopped()) execution.fail(error ?? new Interrupted())
      this.#turnBegan = this.node.now()
      this.node.flusher.bodyBegins()
      this.#start(execution)
      this.node.observer?.ran(execution, this.#turnBegan, this.node.now())
      this.node.platform.defer(this.#resume)
    }
    loading.then(() => loaded(), loaded)
    return true
  }

  #start(execution: Execution): void {
    if (execution.isEnded) return
    const { job, input } = execution
    execution.input = undefined
    this.#turnCalls++
    this.started++
    if (execution.detail?.span) execution.span = CallSpan.begin(this.node, job.name, execution.detail.span)
    this.node.occupants++
    try {
      job.run(execution, input, execution.detail as never, job.bodies!)
    } catch (error) {
      execution.fail(error as Error)
    }
    if (execution.isEnded) return void this.node.occupants--
    execution.isWaiting = true
    this.running.add(execution)
  }

  readonly #resume = (): void => {
    if (this.delegate?.isBusy) return this.delegate.whenFree(this.#resume)
    this.#endTurn()
    this.#drain()
  }

  #endTurn(): void {
    const node = this.node
    if (this.#turnCalls > 0) {
      const each = (node.now() - this.#turnBegan) / this.#turnCalls
      const most = Math.min(MAX_WINDOW, Math.max(this.#window, WINDOW_GROWTH * this.#turnCalls))
      this.#window = each > MAX_PREFETCHED_MILLIS ? 1 : Math.max(2, Math.min(most, Math.floor(AHEAD_MILLIS / each)))
    }
    for (const [session, ticket] of this.#taken) session.notify(FREE, ticket, this.#window)
    this.#taken.clear()
    this.#isPaused = false
    node.flusher.workEnded()
    this.#checkIdle()
  }

  #checkIdle(): void {
    if (this.#idleListeners.length === 0 || this.running.size > 0 || this.#queue.size > 0) return
    for (const listener of this.#idleListeners.splice(0)) listener()
  }
}
