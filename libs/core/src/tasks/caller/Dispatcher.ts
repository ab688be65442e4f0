import type { Cancel } from "../../base/Cancel.ts"
import { LimitExceeded, NoWorkers } from "../../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { Waitlist } from "../../base/Waitlist.ts"
import { Members } from "../../cluster/Members.ts"
import { type Candidates, choose, queueKey, suits, unplaceable } from "../../cluster/placement.ts"
import { Pool } from "../../cluster/Target.ts"
import type { Component } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import { serveFrames } from "../../kernel/requests.ts"
import type { Change } from "../../protocol/membership.ts"
import { FREE } from "../../protocol/tasks.ts"
import { Call, type Listener, type TaskSpec } from "./Call.ts"
import { WorkerQueue } from "./WorkerQueue.ts"

/** A worker that takes nothing for one or two of these has its waiting calls recalled. */
const STALL_CHECK_MILLIS = 25

/** The least loaded of this many workers is nearly as good a choice as the least loaded of ten thousand. */
const SAMPLE_SIZE = 8

/** Retried calls wait for a worker of their own. If nothing ends for this long, the others may be waiting for them. */
const QUARANTINE_PATIENCE_MILLIS = 10_000

/** Each map has one batch waiting. With more calls ahead of it than this, the backlog is plain without its items. */
const BACKLOG_SAMPLE = 64

/** The calls that wait for the same workers, in order. */
interface PendingQueue {
  readonly key: unknown
  readonly calls: Waitlist<Call>
}

/** Binds calls to workers as late as it can: for `"any"`, labels, pools and `Parallel` alike. */
export class Dispatcher implements Component {
  /** Calls that wait here for a worker. */
  queued = 0
  readonly lanes = new Map<WorkerId, WorkerQueue>()
  /** The pools that this node has made and not released. */
  readonly pools = new Set<Pool>()
  readonly node: Node
  /** Only queues on which calls wait. */
  readonly #queues = new Map<unknown, PendingQueue>()
  /** Lanes with room, the longest unused first. */
  readonly #open = new Waitlist<WorkerQueue>()
  readonly #candidates: Candidates<WorkerQueue, Call> = {
    sampleSize: SAMPLE_SIZE,
    first: () => this.#open.first(),
    after: (lane) => lane.place!.after?.waiter,
    loadOf: (lane, call) => (this.#admits(lane, call) ? lane.load : undefined),
  }
  /** Lanes with calls that their worker has not taken yet. */
  readonly #watched = new Set<WorkerQueue>()
  readonly #senders = new Waitlist<() => void>()
  #isFollowing = false
  #isPumping = false
  #mustPump = false
  #isChecking = false
  #ended = 0
  #quarantine: "kept" | "timed" | "waived" = "kept"

  constructor(node: Node) {
    this.node = node
  }

  /** The calls and items that wait here, and that any new worker could take. */
  get backlog(): number {
    let backlog = 0
    for (const { calls } of this.#queues.values()) {
      if (calls.first()?.task.target !== "any") continue
      backlog += calls.size
      for (let place = calls.head(), seen = 0; place && seen < BACKLOG_SAMPLE; place = place.after, seen++)
        backlog += place.waiter.task.following?.() ?? 0
    }
    return backlog
  }

  /** The queues on which calls wait. */
  queues(): Iterable<PendingQueue> {
    return this.#queues.values()
  }

  /** Never throws: the listener hears of every failure, perhaps before this returns. */
  submit(task: TaskSpec, listener: Listener): Call {
    const call = new Call(this, task, listener)
    try {
      const key = queueKey(task)
      if (this.node.isClosed) throw closed(task)
      if (this.queued >= this.node.limits.waitingSenders) throw this.#tooManyWaiting()
      if (!this.#isFollowing && typeof key !== "number") this.#follow()
      const lane = this.#isPumping || (this.queued > 0 && this.#queues.has(key)) ? undefined : this.#choose(call)
      if (lane) this.#send(call, lane)
      else this.#enqueue(call, key, false)
    } catch (error) {
      call.fail(error as Error)
    }
    return call
  }

  /** Calls back when the queue has room, for senders that would not otherwise wait. It throws past the limit. */
  whenRoom(wake: () => void): Cancel | void {
    if (this.queued < this.node.limits.queuedCalls && this.#senders.size === 0) return wake()
    if (this.#senders.size >= this.node.limits.waitingSenders) throw this.#tooManyWaiting()
    const place = this.#senders.push(wake)
    return () => place.leave()
  }

  /** Puts a call back at the front. */
  requeue(call: Call): void {
    if (this.node.isClosed) call.fail(closed(call.task))
    else this.#enqueue(call, queueKey(call.task), true)
  }

  withdraw(call: Call): void {
    if (!call.place?.list) return
    call.place.leave()
    this.queued--
    this.pump()
  }

  isStalled(worker: WorkerId): boolean {
    return this.lanes.get(worker)?.isStalled ?? false
  }

  freed(worker: WorkerId, ticket: number, window: number): void {
    const lane = this.lanes.get(worker)
    if (!lane) return
    lane.freed(ticket, window)
    this.laneChanged(lane, false)
    this.pump()
  }

  laneChanged(lane: WorkerQueue, hasEnded: boolean): void {
    if (hasEnded) this.#ended++
    if (!lane.hasRoom) lane.place?.leave()
    else if (!lane.place?.list) lane.place = this.#open.push(lane)
    if (lane.waiting === 0 || lane.isStalled || lane.isWatched) return
    lane.isWatched = true
    this.#watched.add(lane)
    if (!this.#isChecking) this.#checkLater()
  }

  /** Has an idle worker get the next call too: its code is compiled, and its thread has not been asleep for long. */
  prefer(lane: WorkerQueue): void {
    if (!lane.place?.before) return
    lane.place.leave()
    lane.place = this.#open.unshift(lane)
  }

  /** Nothing is sent while the worker's calls come back, so that they keep their order. */
  losingPeer(worker: WorkerId): () => void {
    const lane = this.lanes.get(worker)
    if (lane) {
      this.lanes.delete(worker)
      this.#watched.delete(lane)
      lane.member = undefined
      lane.isStalled = true
      lane.place?.leave()
    }
    return this.#pause()
  }

  /** Sends nothing until the function has returned. */
  whilePaused(run: () => void): void {
    const resume = this.#pause()
    try {
      run()
    } finally {
      resume()
    }
  }

  /** Sends all that can be sent, one call from each queue in turn. Listeners may submit more meanwhile. */
  pump(): void {
    this.#mustPump = true
    if (this.#isPumping || (this.#queues.size === 0 && this.#senders.size === 0)) return
    this.#isPumping = true
    try {
      while (this.#mustPump) {
        this.#mustPump = false
        for (const queue of this.#queues.values()) this.#advance(queue)
        while (this.#senders.size > 0 && this.queued < this.node.limits.queuedCalls) this.#senders.shift()!()
      }
    } finally {
      this.#isPumping = false
    }
  }

  /** Fails the calls that no worker will ever take. */
  review(): void {
    for (const queue of Array.from(this.#queues.values())) this.#review(queue)
    this.pump()
  }

  nodeClosed(): void {
    for (const queue of Array.from(this.#queues.values())) this.#failAll(queue, closed)
    this.pump()
  }

  #pause(): () => void {
    const wasPumping = this.#isPumping
    this.#isPumping = true
    return () => {
      this.#isPumping = wasPumping
      this.pump()
    }
  }

  #advance(queue: PendingQueue): void {
    const call = queue.calls.first()
    if (!call) {
      this.#queues.delete(queue.key)
      if (this.#queues.size === 0 && this.#quarantine === "waived") this.#quarantine = "kept"
      return
    }
    const lane = this.#choose(call)
    if (!lane) return
    queue.calls.shift()
    this.queued--
    this.#mustPump = true
    this.#send(call, lane)
  }

  #choose(call: Call): WorkerQueue | undefined {
    const { target } = call.task
    if (typeof target !== "number") return choose(this.#candidates, call)
    const lane = this.#lane(target)
    return lane.hasSpace ? lane : undefined
  }

  #admits(lane: WorkerQueue, call: Call): boolean {
    const { task } = call
    if (!suits(task, lane.member!)) return false
    if (task.target instanceof Pool && !(task.target.free.get(lane.worker)! > 0)) return false
    // What cannot be recalled must not wait behind anything.
    if (!call.isRecallable && lane.waiting > 0) return false
    if (this.#quarantine === "waived" || !(lane.suspect || (call.isSuspect && lane.load > 0))) return true
    this.#timeQuarantine()
    return false
  }

  #send(call: Call, lane: WorkerQueue): void {
    try {
      lane.send(call)
    } catch (error) {
      return call.fail(error as Error)
    }
    if (lane.place?.after) this.#open.moveToEnd(lane.place)
    this.laneChanged(lane, false)
    call.entered(lane)
  }

  #enqueue(call: Call, key: unknown, isFirst: boolean): void {
    let queue = this.#queues.get(key)
    if (!queue) {
      queue = { key, calls: new Waitlist() }
      this.#queues.set(key, queue)
    }
    call.place = isFirst ? queue.calls.unshift(call) : queue.calls.push(call)
    this.queued++
    if (queue.calls.size === 1) this.#review(queue)
    if (isFirst || queue.calls.size === 1) this.pump()
  }

  #review(queue: PendingQueue): void {
    const first = queue.calls.first()
    if (first && unplaceable(first.task, this.node.get(Members)))
      this.#failAll(queue, (task) => unplaceable(task, this.node.get(Members)))
  }

  #failAll(queue: PendingQueue, errorFor: (task: TaskSpec) => Error | undefined): void {
    const calls = queue.calls.drain()
    this.queued -= calls.length
    this.whilePaused(() => {
      for (const call of calls) {
        const error = errorFor(call.task)
        if (call.isDone) continue
        if (error) call.fail(error)
        else this.#enqueue(call, queue.key, false)
      }
    })
  }

  #lane(worker: WorkerId): WorkerQueue {
    let lane = this.lanes.get(worker)
    if (!lane) {
      lane = new WorkerQueue(this, worker)
      this.lanes.set(worker, lane)
    }
    return lane
  }

  /** A node learns who the workers are only when it first has work for any of them. */
  #follow(): void {
    this.#isFollowing = true
    const members = this.node.get(Members)
    const update = (worker: WorkerId): void => {
      const member = members.taker(worker)
      const lane = member ? this.#lane(worker) : this.lanes.get(worker)
      if (!lane) return
      lane.member = member
      if (!member && lane.waiting > 0 && !lane.isStalled) lane.recall()
      this.laneChanged(lane, false)
    }
    members.listen((change: Change) => {
      if ("worker" in change) update(change.worker.id)
      update(CONTROLLER)
      this.review()
    })
    for (const member of members.takers()) update(member.id)
  }

  #checkLater(): void {
    this.#isChecking = true
    this.node.after(STALL_CHECK_MILLIS, () => {
      for (const lane of this.#watched) {
        if (lane.waiting > 0 && !lane.isStalled) lane.check()
        if (lane.waiting > 0 && !lane.isStalled) continue
        this.#watched.delete(lane)
        lane.isWatched = false
        this.laneChanged(lane, false)
      }
      this.#isChecking = false
      if (this.#watched.size > 0) this.#checkLater()
    })
  }

  #timeQuarantine(): void {
    if (this.#quarantine !== "kept") return
    this.#quarantine = "timed"
    const ended = this.#ended
    this.node.after(QUARANTINE_PATIENCE_MILLIS, () => {
      this.#quarantine = this.#ended === ended && this.queued > 0 ? "waived" : "kept"
      this.pump()
    })
  }

  #tooManyWaiting(): LimitExceeded {
    const message = `${this.node.limits.waitingSenders} calls are waiting for a worker already. Bound the concurrency, use Parallel, or raise limits.waitingSenders.`
    return new LimitExceeded({ limit: "waitingSenders", message })
  }
}

const closed = ({ name }: TaskSpec): NoWorkers =>
  new NoWorkers({
    message: `"${name}" cannot run, since the cluster has closed. Finish the work inside the cluster's scope.`,
  })

export const freed = serveFrames(FREE, (node) => {
  const dispatcher = node.get(Dispatcher)
  return (request, ticket, window) => dispatcher.freed(request.from, ticket, window)
})
