/** The activities of an actor. */

import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { ActorStopped } from "../../base/Errors.ts"
import type { AnyFiber } from "../../base/step.ts"
import type { AnyCodec } from "../../codec/schemas.ts"
import { Activity, type Outcome } from "../../kernel/Activity.ts"
import type { Barrier } from "../../kernel/Barrier.ts"
import type { Culprit } from "../../kernel/outcome.ts"
import { answerTo, roomFor, startOfActor } from "../../kernel/resources.ts"
import type { Waiter } from "../../protocol/node.ts"
import type { Grant } from "../../protocol/resources.ts"
import { continuing } from "../../tracing/spans.ts"
import { ActorBarrier } from "./ActorBarrier.ts"
import type { Incarnation, Subject } from "./Incarnation.ts"
import type { Envelope, Mailbox } from "./Mailbox.ts"

/** A handler or, with no envelope, the start function. Its name is put together only when an error needs it. */
export class ActorBody implements Culprit {
  readonly #subject: Subject
  readonly #envelope: Envelope | undefined

  constructor(subject: Subject, envelope: Envelope | undefined) {
    this.#subject = subject
    this.#envelope = envelope
  }

  get name(): string {
    const { label } = this.#subject
    return this.#envelope ? `${label}.${this.#envelope.binding.handler}` : label
  }

  get place(): string | undefined {
    return this.#subject.definition.site.place
  }

  get error(): AnyCodec | undefined {
    return this.#subject.definition.error
  }
}

/** One run of a start function or a handler. One that is plain, and is given no handle, needs none. */
export class Turn extends Activity implements Outcome {
  /** Absent for the start function. */
  readonly envelope: Envelope | undefined
  /** Unique on its node. */
  readonly number: number
  fiber: AnyFiber | undefined
  /** Whether its fiber only waits for a handler that may be async, as that of a durable message does. */
  wrapsAsyncCode = false
  readonly #incarnation: Incarnation
  readonly #mailbox: Mailbox

  constructor(incarnation: Incarnation, mailbox: Mailbox, envelope: Envelope | undefined, number: number) {
    super(incarnation.node)
    this.#incarnation = incarnation
    this.#mailbox = mailbox
    this.envelope = envelope
    this.number = number
  }

  get name(): string {
    const { label } = this.#incarnation
    return this.envelope ? `"${label}.${this.envelope.binding.handler}"` : `the start of "${label}"`
  }

  get waiter(): Waiter {
    return [this.node.id, this.number]
  }

  override get grant(): Grant | undefined {
    return this.#incarnation.subject.grant
  }

  protected override get lineageAbove(): ReadonlyArray<string> | undefined {
    return this.envelope?.lineage
  }

  /** An async handler may run effects in the context of a turn that has ended, such as that of the start function. */
  override get barrier(): Barrier | undefined {
    return this.isEnded && this.#incarnation.subject.mayRunAsyncCode ? undefined : super.barrier
  }

  protected override get outerBarrier(): Barrier {
    return (this.#incarnation.barrier ??= new ActorBarrier(this.node))
  }

  /** Whether a reply would overtake what this turn, or lately an earlier one, has sent. */
  get holdsReply(): boolean {
    return !this.isSettled || this.#incarnation.barrier?.isWorthWaitingFor === true
  }

  whenReplyMayGo(done: () => void): void {
    const { barrier } = this.#incarnation
    this.settle(barrier ? () => barrier.settleBriefly(done) : done)
  }

  *blocks(): Iterable<string> {
    const { spawned } = this.#incarnation.subject
    if (!this.envelope && spawned) yield startOfActor(spawned.owner, spawned.id)
    if (this.envelope) yield answerTo(this.envelope.request.from, this.node.id, this.envelope.request.id)
    for (const { request, binding, isAcknowledged } of this.#mailbox.all()) {
      yield answerTo(request.from, this.node.id, request.id)
      if (binding.isTell && !isAcknowledged) yield roomFor(request.from, this.node.id, request.id)
    }
  }

  dependsOn(fiber: AnyFiber): boolean {
    return fiber === this.fiber
  }

  reply(value: unknown): void {
    this.#incarnation.subject.turnEnded(this, value, undefined)
  }

  fail(error: Error, isCrash: boolean): void {
    this.#incarnation.subject.turnEnded(this, undefined, { error, isCrash })
  }

  protected override fork(effect: Effect.Effect<unknown, unknown, unknown>): AnyFiber {
    this.fiber = super.fork(effect)
    return this.fiber
  }

  protected services(): Context.Context<never> {
    return continuing(this.node, this.#incarnation.services, this.envelope?.headers?.span)
  }
}

/** What an incarnation's async code runs through `run`. That may or may not be the code of the handler that is running. */
export class AsyncCode extends Activity {
  readonly waiter = undefined
  readonly #incarnation: Incarnation

  constructor(incarnation: Incarnation) {
    super(incarnation.node)
    this.#incarnation = incarnation
  }

  get name(): string {
    return `async code of "${this.#incarnation.label}"`
  }

  override get grant(): Grant | undefined {
    return this.#incarnation.subject.grant
  }

  protected override get lineageAbove(): ReadonlyArray<string> | undefined {
    const { askerLineage, mayRunAsyncCode } = this.#incarnation.subject
    return mayRunAsyncCode ? askerLineage : undefined
  }

  override get barrier(): Barrier | undefined {
    return this.#incarnation.subject.mayRunAsyncCode ? undefined : this.node.barrier
  }

  blocks(): Iterable<string> {
    const { turn, mayRunAsyncCode } = this.#incarnation.subject
    return turn && mayRunAsyncCode ? turn.blocks() : []
  }

  dependsOn(): boolean {
    return false
  }

  override promise<A, E>(effect: Effect.Effect<A, E>): Promise<A> {
    if (!this.isEnded) return super.promise(effect)
    const message = `This incarnation of "${this.#incarnation.label}" has ended, so its \`run\` takes no more effects.`
    return super.promise(Effect.fail(new ActorStopped({ message })))
  }

  protected services(): Context.Context<never> {
    return this.#incarnation.services
  }
}
