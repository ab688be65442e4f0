/** Measures the cluster for the scaling policy, and carries out what that decides. */

import type { WorkerId } from "../base/ids.ts"
import { Members } from "../cluster/Members.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve } from "../kernel/requests.ts"
import type { Launch } from "../plugins/Transport.ts"
import { ACTIVITY, type LoadReport } from "../protocol/membership.ts"
import { Background } from "../tasks/caller/Background.ts"
import { Dispatcher } from "../tasks/caller/Dispatcher.ts"
import { Executor } from "../tasks/worker/Executor.ts"
import type { Controller } from "./Controller.ts"
import type { Underway } from "./Launches.ts"
import { type Decision, type Load, type Range, ScalingPolicy } from "./ScalingPolicy.ts"

const activityOf = (node: Node): LoadReport => {
  const { handles, sessions } = node
  const executor = node.get(Executor)
  const dispatcher = node.get(Dispatcher)
  // Not every request is a call: one may be loading a module. The request that asks this is among them.
  const otherRequests = [...sessions.values()].reduce((sum, session) => sum + session.serving.size, 0) - 1
  const work = executor.running.size + executor.queued + node.get(Background).calls.size
  return {
    started: executor.started,
    isNeeded: work > 0 || otherRequests > 0 || handles.holdsAnything,
    backlog: dispatcher.backlog + node.get(Members).shortfall,
    pooled: [...dispatcher.pools].flatMap((pool) => [...pool.free.keys()]),
  }
}

export const activity = serve(ACTIVITY, (node, _input, answer) => answer.reply(activityOf(node)))

/** What is known of another node. One that computes does not answer, and so is not idle. */
interface Poll {
  isAsked: boolean
  isIdle: boolean
  last?: LoadReport
}

/** Soon enough that nobody notices the wait for a first worker. */
const STEP_MILLIS = 100

/** Each step asks at most this many nodes, in turn, so that a large cluster costs the controller no more than a small one. */
const POLLS_PER_STEP = 100

/** Looks after the workers of the cluster's own launches. Those of `Cluster.add` are neither counted nor released. */
export class Scaler {
  readonly #node: Node
  readonly #controller: Controller
  readonly #launch: Launch
  readonly #range: Range
  readonly #policy: ScalingPolicy
  /** The longest unasked first. */
  readonly #polls = new Map<WorkerId, Poll>()
  readonly #underway = new Set<Underway>()

  /** `launch` is the one that starts the cluster, and is marked `isScaled`. */
  constructor(node: Node, controller: Controller, launch: Launch, range: Range) {
    this.#node = node
    this.#controller = controller
    this.#launch = launch
    this.#range = range
    this.#policy = new ScalingPolicy(range)
  }

  /** It stops with the node. */
  start(): void {
    this.#controller.scalesTo = this.#range.max
    this.#node.after(STEP_MILLIS, this.#step)
  }

  readonly #step = (): void => {
    const controller = this.#controller
    // Where others start the workers, there is nothing to decide.
    if (controller.isClosing || controller.launches.isOpen) return
    const now = this.#node.now()
    this.#followLaunches(now)
    // While it pauses after a failure, work with no worker fails with that reason and does not wait in silence.
    const scalesTo = this.#policy.mayGrow(now) ? this.#range.max : undefined
    if (controller.scalesTo !== scalesTo) {
      controller.scalesTo = scalesTo
      controller.publishCapacity()
    }
    const decision = this.#policy.step(now, this.#load())
    if (decision) this.#carryOut(decision)
    this.#poll()
    this.#node.after(STEP_MILLIS, this.#step)
  }

  #followLaunches(now: number): void {
    const { underway } = this.#controller.launches
    for (const known of this.#underway) {
      if (underway.has(known.launch)) continue
      this.#underway.delete(known)
      if (known.hasFailed) this.#policy.failed(now)
      else this.#policy.succeeded()
    }
    for (const it of underway.values()) if (it.launch.isScaled) this.#underway.add(it)
  }

  #load(): Load {
    const reports = [activityOf(this.#node), ...[...this.#polls.values()].flatMap(({ last }) => last ?? [])]
    const pooled = new Set(reports.flatMap((report) => report.pooled))
    const hosts = new Map<string, Array<WorkerId>>()
    for (const { id, member, launch, dismissal } of this.#controller.admitted.values()) {
      if (!member || !launch?.isScaled || dismissal) continue
      // Threads of the controller's own process come and go one by one.
      const isHosted = member.pid !== this.#node.platform.pid || member.host !== this.#node.platform.host
      const key = isHosted && this.#range.threads > 1 ? `${member.pid} ${member.host}` : String(id)
      if (!hosts.get(key)?.push(id)) hosts.set(key, [id])
    }
    const isIdle = (id: WorkerId) =>
      this.#polls.get(id)?.isIdle === true && !pooled.has(id) && !this.#node.get(Dispatcher).loadOf(id)
    return {
      backlog: reports.reduce((sum, report) => sum + report.backlog, 0),
      coming: [...this.#underway].reduce((sum, { left }) => sum + left, 0),
      hosts: Array.from(hosts.values(), (workers) => ({ workers, isIdle: workers.every(isIdle) })),
    }
  }

  #poll(): void {
    const { admitted } = this.#controller
    for (const { id, member, isClient } of admitted.values())
      if ((member || isClient) && !this.#polls.has(id)) this.#polls.set(id, { isAsked: false, isIdle: false })
    for (const [id, poll] of [...this.#polls].slice(0, POLLS_PER_STEP)) {
      this.#polls.delete(id)
      if (!admitted.has(id)) continue
      this.#polls.set(id, poll)
      if (poll.isAsked) {
        poll.isIdle = false
        continue
      }
      poll.isAsked = true
      ask(this.#node, id, ACTIVITY, undefined, {
        reply(report) {
          poll.isIdle = !report.isNeeded && report.started === poll.last?.started
          poll.last = report
          poll.isAsked = false
        },
        // It stays asked, so a worker that cannot answer is never released.
        fail: () => {},
      })
    }
  }

  #carryOut(decision: Decision): void {
    const controller = this.#controller
    switch (decision._tag) {
      case "Add":
        this.#underway.add(controller.launches.start({ ...this.#launch, count: decision.count }))
        break
      case "Release":
        for (const worker of decision.workers)
          controller.retire(worker, { reason: "was released, as it was idle", graceMillis: Infinity, replace: false })
        break
      case "Withdraw":
        for (const underway of this.#underway) {
          const isStarting = (id: WorkerId) => controller.admitted.has(id) && !controller.admitted.get(id)!.member
          if (underway.arrival === "queued")
            controller.launches.withdraw(underway, underway.admitted.filter(isStarting).length)
        }
    }
  }
}
