/**
 * As much of a node as dispatch and an outbox use. Its sessions and its workers' shared progress are real, but its
 * workers and its clock do only what a test's events say. An event is a function of this node.
 */
import { WorkerLost } from "../src/base/Errors.ts"
import { defaultLimits } from "../src/base/Limits.ts"
import { RpcSession } from "../src/rpc/RpcSession.ts"
import { SharedProgress } from "../src/rpc/SharedProgress.ts"

const CALLERS = 8

export class ScriptedNode {
  isClosed = false
  /** By id: the worker's `progress`, its `requests` by input, and the `queue` of those that it has not come to. */
  workers = new Map()
  /** Signals on their way to a worker's parent thread, and then the answers on their way back. */
  signals = []
  answers = []
  platform = { defer: (run) => this.#deferred.push(run) }
  flusher = { fullBatchFrames: Infinity, wrote: (session) => this.#deferred.push(() => session.flush()) }
  #log = []
  #lost = new Set()
  #deferred = []
  #timers = new Set()
  #now = 0

  constructor({ id = 1, limits = {} } = {}) {
    this.id = id
    this.limits = { ...defaultLimits, ...limits }
  }

  /** Plays the events in turn, and returns what came of them. */
  play(...events) {
    for (const event of events) {
      event(this)
      while (this.#deferred.length > 0) this.#deferred.shift()()
    }
    return this.#log.splice(0)
  }

  log(line) {
    this.#log.push(line)
  }

  worker(id) {
    if (!this.workers.has(id)) this.workers.set(id, this.#connect(id))
    return this.workers.get(id)
  }

  /** A thread that dies leaves a crash record, and a process that is killed leaves none. */
  lose(id, hasRecord) {
    const { session, progress } = this.worker(id)
    this.workers.delete(id)
    this.#lost.add(id)
    const error = new WorkerLost({ worker: id, reason: "died", message: `Worker ${id} died.` })
    session.close(error, hasRecord ? progress.evidence() : undefined)
  }

  advance(millis) {
    const until = this.#now + millis
    for (;;) {
      const [next] = [...this.#timers].filter(({ at }) => at <= until).sort((a, b) => a.at - b.at)
      this.#now = next?.at ?? until
      if (!next) return
      this.#timers.delete(next)
      next.run()
    }
  }

  session = (id) => this.worker(id).session
  hasLost = (id) => this.#lost.has(id)
  now = () => this.#now
  warn = (message) => this.log(`warning: ${message.split(/[:\n]/)[0]}`)
  expel = (id) => this.log(`expel ${id}`)

  after(millis, run) {
    const timer = { at: this.#now + millis, run }
    this.#timers.add(timer)
    return () => this.#timers.delete(timer)
  }

  signal(id, signal, answer) {
    const { progress } = this.worker(id)
    this.log(`${signal[0]} at ${id}`)
    this.signals.push(() => {
      const cursor = progress.apply(this.id, signal)
      this.answers.push(() => answer?.(cursor))
    })
  }

  #connect(id) {
    const worker = { id, progress: SharedProgress.make(CALLERS), requests: new Map(), queue: [] }
    const receive = (request, target, name) => {
      const received = { request, target, name }
      worker.requests.set(name, received)
      worker.queue.push(received)
      request.onCancel = () => this.log(`cancel ${name} at ${id}`)
      this.log(`${name} -> ${id}`)
    }
    const { limits, flusher } = this
    const owner = { limits, flusher, sharesMemory: () => false, handlerFor: () => receive }
    const far = new RpcSession({ ...owner, deliver: (_, batch) => worker.session.receive(batch) }, this.id, 1)
    worker.session = new RpcSession({ ...owner, deliver: (_, batch) => far.receive(batch) }, id, 1)
    return worker
  }
}

export const wait = (millis) => (node) => node.advance(millis)

export const answer = (id, name) => (node) => node.worker(id).requests.get(name).request.reply()

export const fail = (id, name, error) => (node) => node.worker(id).requests.get(name).request.fail(error)

export const item = (id, name, value) => (node) => node.worker(id).requests.get(name).request.item(value)
