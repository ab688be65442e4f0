/**
 * One node's messages to one actor. Each is kept until it is answered, so that those which an incarnation never started go to
 * the next incarnation, in order. This is the hot path: a message costs one object here, and no timer or fiber.
 */

import type * as Context from "effect/Context"
import { ActorStopped, LimitExceeded, RefReleased, WorkerLost } from "../../base/Errors.ts"
import { Declined, Interrupted } from "../../base/endings.ts"
import { type Place, Waitlist } from "../../base/Waitlist.ts"
import type { Serialized } from "../../codec/Payload.ts"
import { amend } from "../../codec/reviveError.ts"
import type { Barrier, Unsettled } from "../../kernel/Barrier.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { answerTo, roomFor } from "../../kernel/resources.ts"
import type { Awaited } from "../../kernel/Waits.ts"
import { ACTOR_TELL, type Admission, decodeAdmission, type Headers, type Location } from "../../protocol/actors.ts"
import { checkShape } from "../../protocol/shapes.ts"
import type { Pending, RpcSession } from "../../rpc/RpcSession.ts"
import { type CrashRecord, mayHaveBegun, trailOf } from "../../rpc/SharedProgress.ts"
import { deserializeFailure } from "../../tasks/results.ts"
import type { Method } from "./ActorStub.ts"
import { Departures } from "./Departures.ts"

/** A node's tells return without a round trip while they take less than this share of the mailbox's free room. */
const SHARE_OF_ROOM = 1 / 32

/**
 * A process that is killed leaves no record of what it had started, so all that it was sent is in doubt. Behind a
 * message that takes longer than this, or is expected to, the others therefore wait with their sender.
 */
const PROMPT_MILLIS = 50

/** Where an outbox leads. */
export interface Destination {
  readonly label: string
  /** The last place that this node heard of. */
  known(): Location | undefined
  /** Answers with a place other than `stale`. */
  locate(stale: Location | undefined, answer: Pending<Location>): void
}

export class Message implements Pending, Awaited, Unsettled {
  readonly outbox: Outbox
  readonly method: Method
  readonly isTell: boolean
  readonly input: Serialized
  readonly headers: Headers | undefined
  /** Absent once its sender has stopped waiting. */
  answer: Pending | undefined
  place: Place<Message> | undefined
  /** Present while a worker has it. */
  session: RpcSession | undefined
  requestId = 0
  serial = 0
  /** Whether it is a tell that has returned, and is not yet in the mailbox. */
  isAhead = false
  /** Present on such a tell until it has reached the worker: the barrier of its sender. */
  barrier: Barrier | undefined
  isCancelled = false
  isToSelf = false
  /** Whether a timer told it to its own actor. It then ends with that actor, as the timer does, and needs no warning. */
  isTick = false
  /** The services of the fiber that sent it, by which the dashboard tells who waits. */
  context: Context.Context<never> | undefined
  onLanded: Array<() => void> | undefined
  onEnded: Array<() => void> | undefined

  constructor(outbox: Outbox, method: Method, isTell: boolean, input: Serialized, headers: Headers | undefined) {
    this.outbox = outbox
    this.method = method
    this.isTell = isTell
    this.input = input
    this.headers = headers
  }

  get what(): string {
    const { name } = this.method
    return this.isTell ? `for room in the mailbox, to tell ${name}` : `for an answer to ${name}`
  }

  /** Whether it has yet to be handled, or to fail. */
  get isUnderway(): boolean {
    return this.place?.list !== undefined
  }

  resources(): Array<string> {
    return this.outbox.resourcesOf(this)
  }

  settle(done: () => void): void {
    this.outbox.settle(this, done)
  }

  cancel(): void {
    this.outbox.cancel(this)
  }

  item(admission: unknown): void {
    checkShape(ACTOR_TELL.shapes.item, admission, ACTOR_TELL.name)
    this.outbox.arrived(this, decodeAdmission(admission as number))
  }

  reply(value: unknown): void {
    this.outbox.answered(this, value)
  }

  fail(error: Error): void {
    if (error instanceof Declined) this.outbox.takeBack(this)
    else this.outbox.failed(this, error)
  }

  lost(error: Error, evidence: CrashRecord | undefined): void {
    this.outbox.lost(this, error, evidence)
  }
}

const isExpected = ({ isCancelled, isTick }: Message, error: Error): boolean =>
  (isCancelled && error instanceof Interrupted) ||
  (isTick && (error instanceof ActorStopped || error instanceof RefReleased))

export class Outbox {
  readonly #node: Node
  readonly #destination: Destination
  readonly #onIdle: () => void
  readonly #line = new Waitlist<Message>()
  /** The first message that no worker has. */
  #next: Place<Message> | undefined
  #lastSent: Message | undefined
  #inFlight = 0
  #serial = 0
  /** Messages up to this serial are not held back, since something else waits for them to arrive. */
  #urgentUpTo = 0
  #location: Location | undefined
  /** The place that the messages in flight were sent to. */
  #lastLocation: Location | undefined
  #isLocating = false
  /** Whether the actor outlives its worker, and that worker can die without a trace. */
  #isFragile = false
  #progressedAt = 0
  /** The mailbox's free room as last heard. */
  #room: number | undefined
  #ahead = 0
  /** The last tell that returned early, until it has reached the worker. */
  #unlanded: Message | undefined
  #unreported: { readonly first: string; count: number } | undefined

  constructor(node: Node, destination: Destination, onIdle: () => void) {
    this.#node = node
    this.#destination = destination
    this.#onIdle = onIdle
  }

  /** The messages that still wait here. */
  get unsent(): { readonly first: Message; readonly count: number } | undefined {
    return this.#next && { first: this.#next.waiter, count: this.#line.size - this.#inFlight }
  }

  get isIdle(): boolean {
    return this.#line.size === 0
  }

  /** Whether a tell may return before it has arrived. A quiet actor may have stopped unheard, so the first never does. */
  mayRunAhead(method: Method): boolean {
    if (!method.isKnown || !this.#location) return false
    const room = this.#room ?? (this.#inFlight > 0 ? this.#location.mailbox - this.#line.size : 0)
    return this.#ahead + 1 <= room * SHARE_OF_ROOM
  }

  /** A tell with a `barrier` runs ahead. It throws `LimitExceeded`. */
  enqueue(message: Message): void {
    const node = this.#node
    if (this.#line.size >= node.limits.waitingSenders) {
      const text = `${this.#line.size} messages from node ${node.id} already wait for "${this.#destination.label}". Send more slowly, or raise limits.waitingSenders.`
      throw new LimitExceeded({ limit: "waitingSenders", message: text })
    }
    message.serial = ++this.#serial
    message.place = this.#line.push(message)
    this.#next ??= message.place
    if (message.barrier) {
      message.isAhead = true
      this.#ahead++
      this.#unlanded = message
      message.barrier.add(message)
    } else if (message.isTell || message.headers?.waiter) this.#urgentUpTo = message.serial
    this.#pump()
  }

  /** Its sender has stopped waiting. If it has not started, it never will. */
  cancel(message: Message): void {
    message.answer = undefined
    message.isCancelled = true
    if (message.session) message.session.cancel(message.requestId)
    else if (message.isUnderway) this.#remove(message)
  }

  /** A message that is held back waits for the answer to the one before it. */
  resourcesOf(message: Message): Array<string> {
    const sent = message.session ? message : this.#lastSent
    const name = sent === message && message.isTell ? roomFor : answerTo
    return sent?.session ? [name(this.#node.id, sent.session.peer, sent.requestId)] : []
  }

  /** Calls back when a tell that has returned early has reached the worker. */
  settle(tell: Message | undefined, done: () => void): void {
    if (!tell?.barrier) return done()
    tell.onLanded = [...(tell.onLanded ?? []), done]
    this.#urgentUpTo = Math.max(this.#urgentUpTo, tell.serial)
    this.#pump()
  }

  /** Settles all the tells, before a stop: the asks go too, and later tells wait to hear whether there is an actor. */
  flush(done: () => void): void {
    this.#room = 0
    this.#urgentUpTo = this.#serial
    this.#pump()
    this.settle(this.#unlanded, done)
  }

  /** The latest tell that is not handled yet, unless the actor told it to itself. */
  lastTell(): Message | undefined {
    let last: Message | undefined
    for (let place = this.#line.head(); place; place = place.after)
      if (place.waiter.isTell && !place.waiter.isToSelf) last = place.waiter
    return last
  }

  arrived(message: Message, room: Admission): void {
    const { answer } = message
    this.#room = room === "waiting" ? 0 : room
    this.#land(message)
    if (room === "waiting") return
    if (room > 0) message.method.isKnown = true
    this.#catchUp(message)
    message.answer = undefined
    message.isCancelled = false
    answer?.reply(undefined)
  }

  answered(message: Message, value: unknown): void {
    message.method.isKnown = true
    this.#remove(message)
    message.answer?.reply(value)
  }

  failed(message: Message, error: Error): void {
    this.#node.observer?.failed(message.method.name, error)
    this.#room = undefined
    this.#remove(message)
    if (message.answer) message.answer.fail(error)
    else if (!isExpected(message, error)) this.#report(message, error)
  }

  /** The worker never started it, and will start none that follows it. */
  takeBack(message: Message): void {
    this.#unlocate()
    if (message.isCancelled) return this.#remove(message)
    message.session = undefined
    this.#inFlight--
    this.#pump()
  }

  lost(message: Message, error: Error, evidence: CrashRecord | undefined): void {
    const node = this.#node
    const { worker, id, survives } = this.#lastLocation!
    this.#unlocate()
    if (node.isClosed || !(error instanceof WorkerLost)) return this.failed(message, error)
    const hadLeft = node.get(Departures).announced.has(worker)
    if (hadLeft || !mayHaveBegun(evidence, trailOf(node.id, id), message.requestId)) return this.takeBack(message)
    const cure = survives
      ? "Send it again if that is safe."
      : "To have the actor start again elsewhere, give it `restart`."
    this.failed(
      message,
      amend(error, `${error.message}\nIt may have been handling "${this.#nameOf(message)}". ${cure}`),
    )
  }

  /** Answers of this node no longer wait for its tells, since the actor's next start may be waiting for those answers. */
  #unlocate(): void {
    const wasLocated = this.#location !== undefined
    this.#location = this.#room = undefined
    if (!wasLocated) return
    const unlanded: Array<Message> = []
    for (let place = this.#line.head(); place; place = place.after)
      if (place.waiter.barrier) unlanded.push(place.waiter)
    for (const tell of unlanded) this.#land(tell)
  }

  #pump(): void {
    if (!this.#location) return this.#inFlight === 0 && this.#line.size > 0 ? this.#locate() : undefined
    while (this.#next && this.#location && !(this.#isFragile && this.#holdsBack(this.#next.waiter))) {
      const message = this.#next.waiter
      this.#next = this.#next.after
      this.#send(message, this.#location)
    }
  }

  #holdsBack(message: Message): boolean {
    if (this.#inFlight === 0) this.#progressedAt = this.#node.now()
    if (this.#inFlight === 0 || message.serial <= this.#urgentUpTo) return false
    return !this.#lastSent!.method.isPrompt || this.#node.now() - this.#progressedAt > PROMPT_MILLIS
  }

  #send(message: Message, { worker, id }: Location): void {
    const { method, input, headers } = message
    // A loss that no message of this outbox has heard of yet.
    if (this.#node.hasLost(worker)) {
      this.#unlocate()
      return this.#pump()
    }
    const session = this.#node.session(worker)
    try {
      message.requestId = session.request(message.isTell ? method.tell : method.ask, id, input, headers, message)
    } catch (unsendable) {
      return this.failed(message, unsendable as Error)
    }
    message.session = session
    this.#lastSent = message
    this.#inFlight++
  }

  #locate(): void {
    if (this.#isLocating) return
    this.#isLocating = true
    const node = this.#node
    const found = (location: Location): void => {
      const isNew = location !== this.#lastLocation
      if (!isNew || node.get(Departures).has(location.worker)) return this.#destination.locate(location, answer)
      this.#isLocating = false
      this.#location = this.#lastLocation = location
      this.#isFragile = location.survives && !node.sharesMemory(location.worker)
      this.#next = this.#line.head()
      this.#pump()
    }
    const fail = (error: Error): void => {
      // What is sent while these are being failed has a look-up of its own.
      const last = this.#serial
      while ((this.#line.first()?.serial ?? Infinity) <= last) this.failed(this.#line.first()!, error)
      this.#isLocating = false
      this.#pump()
    }
    const answer = { reply: found, fail }
    const known = this.#destination.known()
    if (known) found(known)
    else this.#destination.locate(this.#lastLocation, answer)
  }

  #remove(message: Message): void {
    if (this.#next === message.place) this.#next = message.place!.after
    message.place!.leave()
    if (message.session) {
      message.session = undefined
      this.#inFlight--
      if (this.#isFragile) this.#timeAnswer(message)
    }
    if (message.isTell) {
      this.#land(message)
      this.#catchUp(message)
      for (const listener of message.onEnded ?? []) listener()
    }
    if (this.#line.size === 0) this.#onIdle()
    else if (this.#next || !this.#location) this.#pump()
  }

  #timeAnswer({ method }: Message): void {
    const now = this.#node.now()
    method.isPrompt = now - this.#progressedAt <= PROMPT_MILLIS
    this.#progressedAt = now
  }

  #land(message: Message): void {
    if (this.#unlanded === message) this.#unlanded = undefined
    message.barrier?.delete(message)
    message.barrier = undefined
    if (message.onLanded) for (const listener of message.onLanded.splice(0)) listener()
  }

  #catchUp(message: Message): void {
    if (message.isAhead) this.#ahead--
    message.isAhead = false
  }

  #nameOf({ method }: Message): string {
    return `${this.#destination.label}.${method.ask.constants[0] ?? "stop"}`
  }

  /** One warning serves all that fail together. */
  #report(message: Message, error: Error): void {
    if (this.#unreported) return void this.#unreported.count++
    const what = message.isTell ? "was told, and not handled to its end" : "failed after its asker had stopped waiting"
    const why = report(deserializeFailure(message.method.schemas, message.method.name, error))
    const unreported = { first: `"${this.#nameOf(message)}" ${what}`, count: 0 }
    this.#unreported = unreported
    this.#node.platform.defer(() => {
      this.#unreported = undefined
      this.#node.warn(
        `${unreported.first}${unreported.count > 0 ? `, as with ${unreported.count} more to that actor` : ""}: ${why}`,
      )
    })
  }
}
