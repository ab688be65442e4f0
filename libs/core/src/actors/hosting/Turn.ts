/** The activities of an actor. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { answerTo, roomFor, startOfActor } from "../../deadlocks/resources.ts"
import { ActorStopped } from "../../Errors.ts"
import { Activity, type Waiter } from "../../execution/Activity.ts"
import type { AnyFiber } from "../../node/step.ts"
import { continuing } from "../../watch/spans.ts"
import type { Life } from "./Life.ts"
import type { Letter, Mailbox } from "./Mailbox.ts"

/** One run of a start function or a handler. One that is plain, and is given no handle, needs none. */
export class Turn extends Activity {
  /** Absent for the start function. */
  readonly letter: Letter | undefined
  /** Unique on its node. */
  readonly number: number
  fiber: AnyFiber | undefined
  readonly #life: Life
  readonly #mailbox: Mailbox

  constructor(life: Life, mailbox: Mailbox, letter: Letter | undefined, number: number) {
    super(life.node)
    this.#life = life
    this.#mailbox = mailbox
    this.letter = letter
    this.number = number
  }

  get name(): string {
    const { label } = this.#life
    return this.letter ? `"${label}.${this.letter.slot.handler}"` : `the start of "${label}"`
  }

  get waiter(): Waiter {
    return [this.node.id, this.number]
  }

  *blocks(): Iterable<string> {
    const { spawned } = this.#life.subject
    if (!this.letter && spawned) yield startOfActor(spawned.owner, spawned.id)
    if (this.letter) yield answerTo(this.letter.request.from, this.node.id, this.letter.request.id)
    for (const { request, slot, isAcknowledged } of this.#mailbox.all()) {
      yield answerTo(request.from, this.node.id, request.id)
      if (slot.isTell && !isAcknowledged) yield roomFor(request.from, this.node.id, request.id)
    }
  }

  dependsOn(fiber: AnyFiber): boolean {
    return fiber === this.fiber
  }

  protected services(): Context.Context<never> {
    return continuing(this.node, this.#life.services, this.letter?.envelope?.span)
  }
}

/** What a life's async code runs through `run`. That may or may not be the code of the handler that is running. */
export class AsyncCode extends Activity {
  readonly waiter = undefined
  readonly #life: Life

  constructor(life: Life) {
    super(life.node)
    this.#life = life
  }

  get name(): string {
    return `async code of "${this.#life.label}"`
  }

  override get barrier(): undefined {
    return undefined
  }

  blocks(): Iterable<string> {
    return this.#life.subject.turn?.blocks() ?? []
  }

  dependsOn(): boolean {
    return false
  }

  override promise<A, E>(effect: Effect.Effect<A, E>): Promise<A> {
    if (!this.isEnded) return super.promise(effect)
    const message = `This life of "${this.#life.label}" has ended, so its \`run\` takes no more effects.`
    return super.promise(Effect.fail(new ActorStopped({ message })))
  }

  protected services(): Context.Context<never> {
    return this.#life.services
  }
}
