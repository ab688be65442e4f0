/**
 * Keeps the books of every host's resources, on node 1. Hosts on one machine share its GPUs, and a worker that computes
 * answers nothing, so no worker could keep them. They are no part of the state machine: they begin with the first claim,
 * from what the workers then report. protocol/resources.ts has the invariants.
 */

import type { Cancel } from "../base/Cancel.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { amountsOf } from "../base/Resources.ts"
import { JAVASCRIPT } from "../cluster/canRun.ts"
import { Members } from "../cluster/Members.ts"
import { welcomes } from "../cluster/placement.ts"
import type { Component, MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve } from "../kernel/requests.ts"
import type { ResourceView } from "../plugins/Overview.ts"
import type { Member } from "../protocol/membership.ts"
import {
  CHECK_DEMAND,
  CLAIM,
  type ClaimOrder,
  GRANT_ENDED,
  LIST_RESOURCES,
  type Need,
  SURVEY,
  type Survey,
} from "../protocol/resources.ts"
import { Allocator, type Booking } from "../resources/Allocator.ts"
import { Supply } from "../resources/Supply.ts"
import { deadlocked, heldByActors, tooLarge, viewsOf } from "../resources/views.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { controller } from "./Controller.ts"
import { DeadlockDetector } from "./DeadlockDetector.ts"
import { canGrowFor } from "./machine/groups.ts"
import type { State } from "./machine/state.ts"
import { starvationAmong } from "./starvation.ts"

/** How long a claim waits for an actor to stop before the user is told. */
const ACTOR_WARNING_MILLIS = 10_000

/** How long a listing or a check waits for a worker that is computing. */
const SURVEY_PATIENCE_MILLIS = 3000

type Surveyed = Pick<Member, "host" | "language" | "resources">

/** A survey of one worker. It has its `supply` once the answer has come. */
interface Asked {
  readonly machine: string
  readonly askedAt: number
  supply?: Supply
}

export class Granter implements Component {
  readonly #node: Node
  readonly #state: State
  readonly #members: Members
  readonly #epoch: number
  readonly #allocator: Allocator
  /** For the claims that wait. */
  readonly #answers = new Map<Booking, { readonly answer: Pending<void>; readonly stopTimer: Cancel }>()
  /** The workers that were asked and are not in the books yet. */
  readonly #surveys = new Map<WorkerId, Asked>()
  /** Each hears of every step. */
  readonly #listeners = new Set<() => void>()
  /** The names of the work that a warning has been about. */
  readonly #warned = new Set<string>()
  #isDue = false
  #stopTimer: Cancel | undefined

  constructor(node: Node) {
    this.#node = node
    this.#state = controller(node).state
    this.#members = node.get(Members)
    this.#epoch = this.#state.settings.term?.epoch ?? 0
    this.#allocator = new Allocator(this.#epoch)
    node.get(DeadlockDetector).findStarvation = (activities, edges, passes) =>
      starvationAmong(activities, edges, passes, (orders) =>
        this.#allocator.stuckAmong(orders.filter((order) => !this.#mayImprove(order))),
      )
    this.#members.listen((change) => {
      if (change.type === "left") {
        this.#surveys.delete(change.worker.id)
        this.#allocator.supplies.delete(change.worker.id)
      }
      this.#stepSoon()
    })
  }

  claim(order: ClaimOrder, answer: Pending<void>, from: WorkerId): (lost?: Error) => void {
    const booking = this.#allocator.add(order)
    this.#answers.set(booking, { answer, stopTimer: this.#node.after(ACTOR_WARNING_MILLIS, () => this.#warn(order)) })
    for (const worker of order.workers) this.#survey(worker)
    this.#stepSoon()
    return (lost) => {
      this.#takeAnswer(booking)
      const { award } = booking
      if (award) return this.#releaseAfter(award.grant.id, lost ? award.workers : [], from)
      this.#allocator.withdraw(booking)
      this.#stepSoon()
    }
  }

  list(answer: Pending<ReadonlyArray<ResourceView>>): Cancel {
    return this.#whenSurveyed(() => answer.reply(viewsOf(this.#allocator)))
  }

  /** With no worker to judge by, nothing is refused. */
  check(need: Need, answer: Pending<void>): Cancel {
    return this.#whenSurveyed(() => {
      const workers = [...this.#members.takers()].filter((it) => welcomes(it, need.label)).map(({ id }) => id)
      const order = { ...need, workers, isFixed: false, priority: 0, within: [], isLasting: false }
      if (workers.length === 0 || this.#allocator.isPossible(order) || this.#mayImprove(order)) answer.reply()
      else answer.fail(this.#tooLarge(order))
    })
  }

  stats(): object {
    const allocator = this.#allocator
    return { resources: viewsOf(allocator), claims: allocator.waiting.length + allocator.grants.size }
  }

  #memberOf(id: WorkerId): Surveyed | undefined {
    const { self, settings } = this.#state
    if (id !== CONTROLLER) return this.#members.workers.get(id) ?? this.#members.leaving.get(id)
    return settings.term ? undefined : { ...self, language: JAVASCRIPT, resources: amountsOf(settings.resources) }
  }

  /** Whether workers may hold grants of an earlier coordinator. */
  get #hasInherited(): boolean {
    return this.#epoch > 1
  }

  #survey(id: WorkerId): void {
    if (this.#surveys.has(id) || this.#allocator.supplies.has(id)) return
    const member = this.#memberOf(id)
    if (!member) return
    const entry: Asked = { machine: member.host, askedAt: this.#node.now() }
    this.#surveys.set(id, entry)
    const answered = (survey?: Survey): void => {
      entry.supply = new Supply(survey?.found, member.resources, member.language !== JAVASCRIPT)
      if (entry.supply.isConfinable) entry.supply.confinedTo = survey?.lastGpus
      if (survey) controller(this.#node).dispatch({ type: "surveyed", id, amounts: entry.supply.amounts })
      for (const grant of survey?.held ?? []) {
        this.#allocator.grants.set(grant.id, grant)
        this.#releaseAfter(grant.id, [id])
      }
      this.#stepSoon()
    }
    ask(this.#node, id, SURVEY, this.#epoch, { reply: answered, fail: () => answered() })
    if (!this.#hasInherited) return
    for (const other of [...this.#members.workers.values(), ...this.#members.leaving.values()])
      if (other.host === member.host) this.#survey(other.id)
  }

  #whenSurveyed(done: () => void): Cancel {
    const finish = (): void => {
      stop()
      done()
    }
    const check = () => [...this.#surveys.values()].every(isOverdue) && finish()
    const isOverdue = ({ askedAt }: Asked) => this.#node.now() >= askedAt + SURVEY_PATIENCE_MILLIS
    const stopTimer = this.#node.after(SURVEY_PATIENCE_MILLIS, finish)
    const stop = (): void => {
      stopTimer()
      this.#listeners.delete(check)
    }
    this.#listeners.add(check)
    for (const { id } of this.#members.takers()) this.#survey(id)
    this.#stepSoon()
    return stop
  }

  /** Releases a grant once none of those workers runs a body under it. */
  #releaseAfter(id: string, workers: ReadonlyArray<WorkerId>, lost?: WorkerId): void {
    const present = workers.filter((worker) => this.#memberOf(worker))
    let left = present.length + 1
    const ended = (): void => {
      if (--left > 0) return
      this.#allocator.release(id)
      this.#stepSoon()
    }
    for (const worker of present) ask(this.#node, worker, GRANT_ENDED, { id, lost }, { reply: ended, fail: ended })
    ended()
  }

  /** A later turn, so that claimants on this node have heard of a change of workers before their claims are judged. */
  #stepSoon(): void {
    if (this.#isDue) return
    this.#isDue = true
    this.#node.platform.defer(() => {
      this.#isDue = false
      if (!this.#node.isClosed) this.#step()
    })
  }

  #step(): void {
    const allocator = this.#allocator
    this.#enterSurveys()
    const now = this.#node.now()
    const decisions = allocator.step(now, (order) => this.#mayImprove(order))
    this.#stopTimer?.()
    if (decisions.dueAt < Infinity) this.#stopTimer = this.#node.after(decisions.dueAt - now, () => this.#stepSoon())
    for (const booking of decisions.granted) this.#takeAnswer(booking)?.item?.(booking.award)
    for (const booking of decisions.deadlocked) this.#takeAnswer(booking)?.fail(deadlocked(booking.order, allocator))
    for (const booking of decisions.tooLarge) this.#takeAnswer(booking)?.fail(this.#tooLarge(booking.order))
    for (const listener of this.#listeners) listener()
  }

  #tooLarge(order: ClaimOrder): Error {
    const isForAny = order.label === undefined && !order.isFixed
    return tooLarge(order, this.#allocator, isForAny && [...this.#members.takers()].some((it) => it.isReserved))
  }

  #enterSurveys(): void {
    const silent = [...this.#surveys.values()].filter(({ supply }) => !supply && this.#hasInherited)
    const inDoubt = new Set(silent.map(({ machine }) => machine))
    for (const [id, { machine, supply }] of this.#surveys) {
      if (!supply || inDoubt.has(machine)) continue
      this.#surveys.delete(id)
      this.#allocator.supplies.set(id, supply)
    }
  }

  /** Whether a worker that is unsurveyed, on the way or yet to be asked for may meet the claim. */
  #mayImprove(order: ClaimOrder): boolean {
    const { workers, isFixed } = order
    if (workers.some((id) => this.#surveys.has(id))) return true
    if (isFixed) return false
    const { coming, isOpen } = this.#members.pendingCapacity
    if (coming > 0 || isOpen) return true
    return canGrowFor(this.#state, order)
  }

  #warn(order: ClaimOrder): void {
    if (this.#warned.has(order.name) || !this.#allocator.waitsForActors(order) || this.#mayImprove(order)) return
    this.#warned.add(order.name)
    this.#node.warn(heldByActors(order))
  }

  #takeAnswer(booking: Booking): Pending<void> | undefined {
    const waiting = this.#answers.get(booking)
    this.#answers.delete(booking)
    waiting?.stopTimer()
    return waiting?.answer
  }
}

export const granterHandlers: ReadonlyArray<MessageHandler> = [
  serve(CLAIM, (node, order, answer, from) => node.get(Granter).claim(order, answer, from)),
  serve(CHECK_DEMAND, (node, need, answer) => node.get(Granter).check(need, answer)),
  serve(LIST_RESOURCES, (node, _input, answer) => node.get(Granter).list(answer)),
]
