import type { Cancel } from "../../base/Cancel.ts"
import { LimitExceeded, NoWorkers } from "../../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../../base/ids.ts"
import { Waitlist } from "../../base/Waitlist.ts"
import { Members } from "../../cluster/Members.ts"
import { type Candidates, choose, queueKey, suits, unplaceable } from "../../cluster/placement.ts"
import { Pool } from "../../cluster/Target.ts"
import type { Component } from "../../kernel/Feature.ts"
import { serveFrames } from "../../kernel/requests.ts"
import type { Change } from "../../protocol/membership.ts"
import { FREE } from "../../protocol/tasks.ts"
import { Affinity } from "./Affinity.ts"
import { Call, type Listener, type TaskSpec } from "./Call.ts"
import type { DispatchNode } from "./DispatchNode.ts"
import { WorkerQueue } from "./WorkerQueue.ts"

/** A worker that takes nothing for one or two of these has its waiting calls recalled. */
const STALL_CHECK_MILLIS = 25

/** The least loaded of this many workers is nearly as good a choice as the least loaded of ten thousand. */
const SAMPLE_SIZE = 8

/** A retried call waits for a worker of its own. If no call ends for this long, those that run may be waiting for it. */
const QUARANTINE_PATIENCE_MILLIS = 10_000

/** The backlog counts the unsent items of maps among this many calls of a queue. A longer queue is backlog enough. */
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
  /** The pools that this node has made and not released. */
  readonly pools = new Set<Pool>()
  readonly node: DispatchNode
  readonly #workers = new Map<WorkerId, WorkerQueue>()
  /** Only queues on which calls wait. */
  readonly #queues = new Map<unknown, PendingQueue>()
  /** Workers with room, the longest unused first. */
  readonly #open = new Waitlist<WorkerQueue>()
  readonly #candidates: Candidates<WorkerQueue, Call> = {
    sampleSize: SAMPLE_SIZE,
    first: () => this.#open.first(),
    after: (worker) => worker.place!.after?.waiter,
    loadOf: (worker, call) => (this.#admits(worker, call) ? worker.load : undefined),
  }
  /** Workers with calls that they have not taken yet, which are checked for stalls. */
  readonly #watched = new Set<WorkerQueue>()
  /** Those who wait in `whenRoom`. */
  readonly #senders = new Waitlist<() => void>()
  #isFollowing = false
  #isPumping = false
  #mustPump = false
  #isChecking = false
  /** How often a call has left a worker, by which a quarantine sees progress. */
  #ended = 0
  /** "timed" while it holds up a call. Once "waived", it stays so until no call is queued. */
  #quarantine: "kept" | "timed" | "waived" = "kept"

  constructor(node: DispatchNode) {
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
      let key = queueKey(task)
      if (this.node.isClosed || (this.node.isAway && task.carryOver)) throw closed(task)
      if (this.queued >= this.node.limits.waitingSenders) throw this.#tooManyWaiting()
      if (!this.#isFollowing && typeof key !== "number") this.#follow()
      if (task.handles) {
        call.affinity = this.#affinityOf(call)
        key = keyNear(call, key)
      }
      const worker = this.#isPumping || (this.queued > 0 && this.#queues.has(key)) ? undefined : this.#choose(call)
      if (worker) this.#send(call, worker)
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
    else this.#enqueue(call, keyNear(call, queueKey(call.task)), true)
  }

  withdraw(call: Call): void {
    if (!call.place?.list) return
    call.place.leave()
    this.queued--
    this.pump()
  }

  /** This node's calls that a worker has, and has not ended. */
  loadOf(id: WorkerId): number {
    return this.#workers.get(id)?.load ?? 0
  }

  isStalled(id: WorkerId): boolean {
    return this.#workers.get(id)?.isStalled ?? false
  }

  freed(id: WorkerId, ticket: number, window: number): void {
    const worker = this.#workers.get(id)
    if (!worker) return
    worker.freed(ticket, window)
    this.workerChanged(worker, false)
    this.pump()
  }

  /** Keeps `#open` and `#watched` true of that worker. */
  workerChanged(worker: WorkerQueue, hasEnded: boolean): void {
    if (hasEnded) this.#ended++
    if (!worker.hasRoom) worker.place?.leave()
    else if (!worker.place?.list) worker.place = this.#open.push(worker)
    if (worker.waiting === 0 || worker.isStalled || worker.isWatched) return
    worker.isWatched = true
    this.#watched.add(worker)
    if (!this.#isChecking) this.#checkLater()
  }

  /** Has an idle worker get the next call too: its code is compiled, and its thread has not been asleep for long. */
  prefer(worker: WorkerQueue): void {
    if (!worker.place?.before) return
    worker.place.leave()
    worker.place = this.#open.unshift(worker)
  }

  /** Nothing is sent while the worker's calls come back, so that they keep their order. */
  losingPeer(id: WorkerId): () => void {
    const worker = this.#workers.get(id)
    if (worker) {
      this.#workers.delete(id)
      this.#watched.delete(worker)
      worker.member = undefined
      worker.isStalled = true
      worker.place?.leave()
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
    // Their workers' ids could mean others to the node that follows this one.
    for (const pool of this.pools) pool.isReleased = true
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
    const worker = this.#choose(call)
    if (!worker) return
    queue.calls.shift()
    this.queued--
    this.#mustPump = true
    this.#send(call, worker)
  }

  #choose(call: Call): WorkerQueue | undefined {
    const { target } = call.task
    if (typeof target !== "number") return call.affinity ? this.#chooseNear(call) : choose(this.#candidates, call)
    const worker = this.#workerQueue(target)
    return worker.hasSpace ? worker : undefined
  }

  #chooseNear(call: Call): WorkerQueue | undefined {
    const { homes, isPatient } = call.affinity!
    let home: WorkerQueue | undefined
    for (const worker of homes.map((id) => this.#workers.get(id)))
      if (worker?.hasRoom && worker.load < (home?.load ?? Infinity) && this.#admits(worker, call)) home = worker
    if (isPatient || home?.load === 0) return home
    const other = choose(this.#candidates, call)
    return home && home.load <= (other?.load ?? Infinity) ? home : other
  }

  #affinityOf({ task }: Call): Affinity {
    const isSuited = (id: WorkerId): boolean => {
      const member = typeof task.target === "number" ? undefined : this.#workers.get(id)?.member
      return member !== undefined && suits(task, member)
    }
    const workers = {
      suits: isSuited,
      isAnyIdle: () => this.#open.toArray().some(({ id, load }) => load === 0 && isSuited(id)),
      after: (millis: number, run: () => void) => this.node.after(millis, run),
      widened: () => this.pump(),
    }
    // The calls on a pool start in order, so none of them may hold up the rest.
    return new Affinity(task.handles!, workers, !(task.target instanceof Pool))
  }

  #admits(worker: WorkerQueue, call: Call): boolean {
    const { task } = call
    if (!suits(task, worker.member!)) return false
    if (task.target instanceof Pool && !(task.target.free.get(worker.id)! > 0)) return false
    // What cannot be recalled must not wait behind anything.
    if (!call.isRecallable && worker.waiting > 0) return false
    if (this.#quarantine === "waived" || !(worker.quarantined || (call.isQuarantined && worker.load > 0)))
      return call.isRecallable || worker.hasJustAnswered()
    this.#timeQuarantine()
    return false
  }

  #send(call: Call, worker: WorkerQueue): void {
    try {
      worker.send(call)
    } catch (error) {
      return call.fail(error as Error)
    }
    if (worker.place?.after) this.#open.moveToEnd(worker.place)
    this.workerChanged(worker, false)
    call.sentTo(worker)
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

  #workerQueue(id: WorkerId): WorkerQueue {
    let worker = this.#workers.get(id)
    if (!worker) {
      worker = new WorkerQueue(this, id)
      this.#workers.set(id, worker)
    }
    return worker
  }

  /** A node learns who the workers are only when it first has work for any of them. */
  #follow(): void {
    this.#isFollowing = true
    const members = this.node.get(Members)
    const update = (id: WorkerId): void => {
      const member = members.taker(id)
      const worker = member ? this.#workerQueue(id) : this.#workers.get(id)
      if (!worker) return
      worker.member = member
      if (!member && worker.waiting > 0 && !worker.isStalled) worker.recall()
      this.workerChanged(worker, false)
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
      for (const worker of this.#watched) {
        if (worker.waiting > 0 && !worker.isStalled) worker.check()
        if (worker.waiting > 0 && !worker.isStalled) continue
        this.#watched.delete(worker)
        worker.isWatched = false
        this.workerChanged(worker, false)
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

/** A call that waits for its homes has a queue for those, so that it holds up no call that could go elsewhere. */
const keyNear = ({ affinity }: Call, key: unknown): unknown =>
  affinity?.isPatient ? `near\0${affinity.homes}\0${String(key)}` : key

const closed = ({ name }: TaskSpec): NoWorkers =>
  new NoWorkers({
    message: `"${name}" cannot run, since the cluster has closed. Finish the work inside the cluster's scope.`,
  })

export const freed = serveFrames(FREE, (node) => {
  const dispatcher = node.get(Dispatcher)
  return (request, ticket, window) => dispatcher.freed(request.from, ticket, window)
})
