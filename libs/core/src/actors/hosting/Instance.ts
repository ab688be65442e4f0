import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { decodeWith, encodeWith } from "../../code/schemas.ts"
import { ActorStopped, LimitExceeded } from "../../Errors.ts"
import type { Waiter } from "../../execution/Activity.ts"
import {
  type Culprit,
  causeOf,
  crashed,
  ending,
  errorsOf,
  isUnfinished,
  refuseEffect,
  report,
  type Unfinished,
} from "../../execution/outcome.ts"
import { Handle } from "../../handles/Handle.ts"
import type { Node } from "../../node/Node.ts"
import type { Rank } from "../../state/Rank.ts"
import { seal, unseal } from "../../wire/codec.ts"
import { trailOf } from "../../wire/Ledger.ts"
import { Parcel } from "../../wire/Parcel.ts"
import { type ActorDefinition, labelOf, schemaOf } from "../definition.ts"
import { type Halt, type LifeEnd, NOT_YET_ADMITTED, PUT_AWAY, type Spawned } from "../protocol.ts"
import type { Identity } from "../Self.ts"
import { Life, type Subject } from "./Life.ts"
import { type Letter, Mailbox, type Slot } from "./Mailbox.ts"
import { type Performer, Stage } from "./Stage.ts"
import { Timers } from "./Timer.ts"
import { Turn } from "./Turn.ts"

export interface Ending {
  readonly reason: LifeEnd["reason"]
  readonly error?: Error
  readonly wasHeard?: boolean
}

export const DECLINED = ending("Declined")
const INTERRUPTED = ending("Interrupted")

/** A mailbox, and the life that handles its letters one at a time. What follows the end of a life is up to a subclass. */
export abstract class Instance implements Performer, Subject {
  readonly node: Node
  readonly definition: ActorDefinition
  readonly mailbox: Mailbox
  abstract readonly identity: Identity | undefined
  abstract rank(): Rank | undefined
  abstract readonly spawned: Spawned | undefined
  /** The turn that waits for the start function, if one does. */
  abstract readonly spawner: Waiter | undefined
  isScheduled = false
  isProbeDue = false
  life: Life | undefined
  /** The start function or handler that has begun and waits. */
  turn: Turn | undefined
  protected readonly stage: Stage
  /** How the life will end, once it has handled the letter with the serial `#lastSerial`. */
  #ending: Ending | undefined
  #lastSerial = 0
  #isClosing = false

  constructor(node: Node, definition: ActorDefinition, capacity: number) {
    this.node = node
    this.definition = definition
    this.mailbox = new Mailbox(capacity)
    this.stage = node.part(Stage)
  }

  /** It may throw one of Tutti's errors. */
  protected abstract args(): unknown
  protected abstract started(life: Life): void
  /** The scope has closed. `hadStarted` is false where the start function did not end well. */
  protected abstract ended(ending: Ending, hadStarted: boolean): void
  /** Handles a letter that puts an entity away. */
  protected abstract putAway(letter: Letter): void

  get label(): string {
    return labelOf(this.definition.name, this.identity?.key)
  }

  get isBusy(): boolean {
    return this.turn !== undefined || this.#isClosing
  }

  receive(letter: Letter): void {
    const { mailbox, node } = this
    if (mailbox.waiting >= node.limits.waitingSenders) {
      const message = `${mailbox.waiting} senders already wait for room in the mailbox of "${this.label}". Send more slowly, or raise limits.waitingSenders.`
      throw new LimitExceeded({ limit: "waitingSenders", message })
    }
    mailbox.add(letter)
    letter.request.onCancel = (lost) => {
      // A tell outlives its sender, and nothing stops a handler that has begun.
      if (letter.place?.list && !(letter.slot.isTell && (lost || letter.isAcknowledged)))
        this.refuse(letter, INTERRUPTED)
    }
    if (letter.slot.isTell && !this.#admit(letter)) letter.request.item(NOT_YET_ADMITTED)
    if (!this.isBusy) this.stage.schedule(this)
  }

  /** Takes a letter out unhandled. */
  refuse(letter: Letter, error: Error): void {
    this.take(letter)
    letter.request.fail(error)
  }

  step(): Slot | undefined {
    if (this.isBusy) return
    const letter = this.mailbox.first()
    if (this.#ending && !(letter && letter.serial <= this.#lastSerial)) return void this.#close()
    if (!letter) return
    if (letter.slot.handler === PUT_AWAY) return void this.putAway(letter)
    // It counts as begun by the start that it causes, or a start that kills its worker would be tried for ever.
    this.node.ledger.mark(trailOf(letter.request.from, letter.target), letter.request.id)
    if (!this.life) return void this.start()
    this.take(letter)
    if (!letter.slot.isBrief) this.node.flushAll()
    this.#handle(this.life, letter)
    return letter.slot
  }

  start(): void {
    const life = new Life(this)
    this.life = life
    this.node.flushAll()
    let result: unknown
    try {
      const args = this.args()
      const { start } = this.definition
      try {
        // A second parameter that has a default is the function's own, and is not counted in its length.
        result = start!.length > 1 ? start!(args, life.context()) : start!(args)
        if (isUnfinished(result)) return this.#await(this.#turnFor(life, undefined), result)
      } catch (thrown) {
        throw crashed(this.#culprit(undefined), this.node.id, thrown)
      }
    } catch (error) {
      return this.#fail(undefined, error as Error, true)
    }
    this.#succeed(undefined, result)
  }

  /** A crash overrides any gentler ending that was asked for. */
  halt(when: Halt, how: Ending): void {
    if (this.#isClosing) return
    const lastSerial = when === "after-mailbox" ? this.mailbox.arrived : 0
    this.#lastSerial = this.#ending ? Math.min(this.#lastSerial, lastSerial) : lastSerial
    if (!this.#ending || (how.error && !this.#ending.error)) this.#ending = how
    if (when === "now" || (!this.turn && lastSerial === 0)) this.#close()
    else if (!this.turn) this.stage.schedule(this)
  }

  end(life: Life, error?: Error): void {
    if (life === this.life) this.halt("after-message", error ? { reason: "crashed", error } : { reason: "stopped" })
  }

  /** Hands every letter back to its sender. */
  protected declineAll(): void {
    const letters = this.mailbox.drain()
    for (const { request } of letters) request.fail(DECLINED)
    const orphans = letters.filter(({ request }) => !request.link.isOpen).length
    if (orphans > 0)
      this.node.warn(`${orphans} message(s) told to "${this.label}" were dropped: it ended, and their sender is gone.`)
  }

  protected take(letter: Letter): void {
    for (let next = this.mailbox.remove(letter); next?.slot.isTell; next = this.mailbox.remove(next)) {
      const refusal = this.#refusal(next)
      if (!refusal) return void this.#acknowledge(next)
      next.request.fail(refusal)
    }
  }

  /** Answers the sender of a tell, if it is time to. */
  #admit(letter: Letter): boolean {
    const refusal = this.#refusal(letter)
    if (refusal) this.refuse(letter, refusal)
    return refusal !== undefined || this.#acknowledge(letter)
  }

  /** Why a tell will not be handled, as far as that can be known yet. */
  #refusal(letter: Letter): Error | undefined {
    const name = letter.slot.handler!
    if (!this.life?.handlers) return undefined
    if (!this.life.handler(name)) return this.life.noHandler(name)
    try {
      return void this.#open(letter)
    } catch (invalid) {
      return invalid as Error
    }
  }

  /** An actor does not wait for a start, which may be waiting for it, nor for room in its own mailbox. */
  #acknowledge(letter: Letter): boolean {
    if (letter.isAcknowledged) return true
    const { waiter } = letter
    const hasStarted = this.life?.handlers !== undefined
    const isOwn = waiter?.[0] === this.node.id && waiter[1] === this.turn?.number
    if (!isOwn && !(this.mailbox.isInside(letter) && (hasStarted || waiter))) return false
    letter.isAcknowledged = true
    letter.request.item(hasStarted ? this.mailbox.room : 0)
    return true
  }

  #open(letter: Letter): unknown {
    if (letter.isOpened) return letter.input
    const name = letter.slot.handler!
    const schema = schemaOf(this.definition.messages, name)
    const attachments = letter.input instanceof Parcel ? letter.input.attachments : undefined
    if (attachments?.some((it) => it instanceof Handle)) letter.attachments = attachments
    const value = unseal(letter.input)
    letter.input = schema ? decodeWith(schema, value, "message", `${this.label}.${name}`) : value
    letter.isOpened = true
    return letter.input
  }

  #handle(life: Life, letter: Letter): void {
    const handler = life.handler(letter.slot.handler!)
    let result: unknown
    try {
      if (!handler) throw life.noHandler(letter.slot.handler!)
      this.#open(letter)
    } catch (invalid) {
      return this.#fail(letter, invalid as Error, false)
    }
    const turn = letter.attachments && this.#turnFor(life, letter)
    try {
      result = handler.call(life.handlers, letter.input)
      if (isUnfinished(result)) return this.#await(turn ?? this.#turnFor(life, letter), result)
    } catch (thrown) {
      turn?.end()
      return this.#fail(letter, crashed(this.#culprit(letter), this.node.id, thrown), true)
    }
    turn?.end()
    this.#succeed(letter, result, turn)
  }

  #turnFor(life: Life, letter: Letter | undefined): Turn {
    const turn = new Turn(life, this.mailbox, letter, ++this.stage.lastTurn)
    if (letter?.attachments) turn.hold(letter.attachments)
    return turn
  }

  #await(turn: Turn, result: Unfinished): void {
    const { node, stage } = this
    this.turn = turn
    node.executor.occupants++
    const conclude = (exit: Exit.Exit<unknown, unknown>): void => {
      node.executor.occupants--
      stage.turns.delete(turn.number)
      turn.end()
      if (this.turn !== turn) return
      this.turn = undefined
      this.#exited(turn, exit)
      stage.resume()
    }
    if (!Effect.isEffect(result)) {
      Promise.resolve(result).then(
        (value) => conclude(Exit.succeed(value)),
        (thrown) => {
          if (this.turn !== turn) {
            const error = crashed(this.#culprit(turn.letter), node.id, thrown)
            node.warn(`"${this.label}" failed after it had been stopped: ${report(error)}`)
          }
          conclude(Exit.failCause(causeOf(thrown)))
        },
      )
      return
    }
    stage.turns.set(turn.number, this)
    turn.fiber = Effect.runForkWith(turn.context as Context.Context<unknown>)(result)
    turn.fiber.addObserver(conclude)
  }

  #exited(turn: Turn, exit: Exit.Exit<unknown, unknown>): void {
    const { letter } = turn
    if (exit._tag === "Success") return this.#succeed(letter, exit.value, turn)
    const culprit = this.#culprit(letter)
    const [first, ...others] = errorsOf(culprit, this.node.id, exit.cause)
    for (const other of others)
      this.node.warn(`"${culprit.name}" failed in more than one way. Its asker did not get this: ${report(other)}`)
    const error = first ?? crashed(culprit, this.node.id, new Error("It was interrupted from within."))
    // Another task's crash, passed on, is this handler's answer and not its own crash.
    const isCrash =
      error.name === "TaskCrashed" && !exit.cause.reasons.some((it) => it._tag === "Fail" && it.error === error)
    this.#fail(letter, error, isCrash, turn)
  }

  /** What a handler has told or put arrives before its reply does. The next message need not wait for that. */
  #succeed(letter: Letter | undefined, value: unknown, turn?: Turn): void {
    if (!letter) return this.#adopt(this.life!, value)
    const { request, slot } = letter
    const { limits } = this.node
    try {
      if (slot.isTell && turn && !turn.fiber && value) refuseEffect(this.#culprit(letter).name, value)
      const schema = schemaOf(this.definition.replies, slot.handler!)
      const reply = slot.isTell
        ? undefined
        : seal(schema ? encodeWith(schema, value, "reply", `${this.label}.${slot.handler}`) : value, "reply", limits)
      if (turn && !turn.isSettled) turn.settle(() => request.reply(reply))
      else request.reply(reply)
    } catch (unsendable) {
      request.fail(unsendable as Error)
    }
    this.stage.schedule(this)
  }

  #adopt(life: Life, handlers: unknown): void {
    const invalid = life.adopt(handlers)
    if (invalid) return this.#fail(undefined, invalid, true)
    this.started(life)
    for (const letter of this.mailbox.all()) if (letter.slot.isTell && letter.place?.list) this.#admit(letter)
    this.stage.schedule(this)
  }

  /** Any failure of a start function is a crash. */
  #fail(letter: Letter | undefined, error: Error, isCrash: boolean, turn?: Turn): void {
    const wasHeard = letter !== undefined && !letter.slot.isTell && letter.request.link.isOpen
    if (wasHeard && turn && !isCrash) turn.settle(() => letter.request.fail(error))
    else if (wasHeard) letter.request.fail(error)
    else letter?.request.reply()
    if (isCrash || !letter) return this.halt("after-message", { reason: "crashed", error, wasHeard })
    if (!wasHeard)
      this.node.warn(`"${this.#culprit(letter).name}" failed, and no sender waits for its answer: ${report(error)}`)
    this.stage.schedule(this)
  }

  #close(): void {
    const { life, turn } = this
    const how = this.#ending!
    this.#isClosing = true
    this.life = this.turn = this.#ending = undefined
    if (life?.hasTimers && how.reason !== "stopped") this.node.part(Timers).warnOfDropped(life, how.reason)
    if (turn?.letter) {
      const message = `"${this.#culprit(turn.letter).name}" was cut short, since the actor was stopped. To let it end, give Actor.stop a longer \`grace\`.`
      turn.letter.request.fail(new ActorStopped({ message }))
    }
    const closed = (): void => {
      this.#isClosing = false
      this.ended(how, !life || life.handlers !== undefined)
    }
    if (life) life.close(turn?.fiber, how.error, closed)
    else closed()
  }

  #culprit(letter: Letter | undefined): Culprit {
    const { site, error } = this.definition
    return { name: letter ? `${this.label}.${letter.slot.handler}` : this.label, place: site.place, error }
  }
}
