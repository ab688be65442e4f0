/** The durable messages that wait for one actor: how they come in, are cancelled, and take their turns in its mailbox. */

import * as Effect from "effect/Effect"
import { quoted } from "../../actors/definition.ts"
import type { Instance } from "../../actors/worker/Instance.ts"
import type { Cancel } from "../../base/Cancel.ts"
import { InvalidValue, LimitExceeded, type StoreFailed } from "../../base/Errors.ts"
import { report } from "../../kernel/outcome.ts"
import { type DurableMessage, JOBS, type Occasion, type Outcome, type Post } from "../../protocol/durable.ts"
import type { ActorRecord } from "../../state/ActorRecord.ts"
import { isRepeatOf, type Known, statusOf, type Waiting } from "../stored/entries.ts"
import { errorToBytes } from "../stored/errors.ts"
import { type Mail, REPEAT_GRACE_MILLIS } from "../stored/Mail.ts"
import { uniqueName } from "../stored/uniqueName.ts"
import type { Asker, Askers } from "./Askers.ts"
import { Attempt, type AttemptHost } from "./Attempt.ts"
import { JobCalls, jobAt } from "./JobCalls.ts"

/** An ask that is answered within this is stored only with its reply, which halves its writes. */
const STORE_ASK_AFTER_MILLIS = 100

const outcomeOf = (known: Exclude<Known, Waiting>): Outcome =>
  known.kind === "dead"
    ? { error: known.error }
    : { reply: known.reply, error: known.error, isCancelled: known.isCancelled }

export class MessageQueue implements AttemptHost {
  readonly instance: Instance
  readonly record: ActorRecord
  readonly mail: Mail
  readonly askers: Askers
  readonly advance: () => void
  readonly isJob: boolean
  /** The message whose handler has begun and not ended, and when that began. */
  running: Waiting | undefined
  runningSince = 0
  isClosed = false
  /** The messages that are in the mailbox or being handled, by their serial. */
  readonly #attempts = new Set<number>()
  /** The asks that no commit may have taken yet, with their timers. */
  readonly #unstored = new Map<string, Cancel>()
  /** Ids that still wait, and will not be sent again. */
  readonly #spent = new Set<string>()
  /** In a replicated cluster: the serials of the messages that have just been sent, and not been tried yet. */
  readonly #fresh = new Set<number>()
  #isSuspect = false

  constructor(instance: Instance, record: ActorRecord, mail: Mail, askers: Askers, advance: () => void) {
    this.instance = instance
    this.record = record
    this.mail = mail
    this.askers = askers
    this.advance = advance
    this.isJob = instance.definition.name === JOBS
  }

  get isHandling(): boolean {
    return this.#attempts.size > 0
  }

  get busyMillis(): number {
    return this.running ? this.instance.node.now() - this.runningSince : 0
  }

  get now(): number {
    return this.instance.node.platform.date()
  }

  /** The actor's last worker was lost, perhaps to the message that is next. A job kills the worker of its call instead. */
  suspect(): void {
    this.#isSuspect = !this.isJob
  }

  isFresh({ serial }: Waiting): boolean {
    return this.#fresh.has(serial)
  }

  /** It throws where the sender is at fault. */
  serve(post: Exclude<Post, { type: "wake" }>, asker: Asker, occasion: Occasion): void {
    switch (post.type) {
      case "send":
        for (const id of post.forget) this.#forget(id)
        return this.#send(post.message, asker, occasion)
      case "deliver":
        return this.#deliver(post, asker)
      case "cancel":
        return this.#cancelOnce(post, asker)
      case "status":
        return this.#status(post.id, asker)
      case "result":
        return this.#result(post.id, asker)
    }
  }

  /** Puts the next message in the mailbox if it is due, and otherwise returns when one will be. */
  beginNext(): number | undefined {
    const next = this.mail.schedule.next(this.now)
    if (typeof next !== "object") return next
    if (this.#attempts.has(next.serial)) return undefined
    const isSuspect = this.#isSuspect
    this.#isSuspect = false
    this.#attempt(next, isSuspect)
    return undefined
  }

  /** Throws unless the message is new or a repeat, and says which. A handler may send the id that it is handling anew. */
  isNew(message: DurableMessage, isOwn = false): boolean {
    const known = this.mail.known(message.id, this.now)
    if (!known || (isOwn && this.#isRunning(known) && !message.cron)) return true
    if (isRepeatOf(known, message)) return false
    throw this.reused(message)
  }

  reused({ id }: DurableMessage): InvalidValue {
    const { label, identity } = this.instance
    const job = this.isJob && jobAt(identity!.key)
    const message = job
      ? `The id ${quoted(job.id)} is that of a job of "${job.task}" with another input or other options. Give each job an id of its own.`
      : `The id ${quoted(id)} is that of another message to "${label}". Give each message an id of its own, or first withdraw the other with Actor.cancel.`
    return new InvalidValue({ message })
  }

  /** Throws unless there is room for one more beside those. */
  checkRoom(waiting: number, what: "for" | "from"): void {
    const { node, label } = this.instance
    if (waiting < node.limits.durableMessages) return
    const message = `${waiting} durable messages ${what} "${label}" already wait. Send more slowly, spread them over more keys, or raise limits.durableMessages.`
    throw new LimitExceeded({ limit: "durableMessages", message })
  }

  /** Takes a message from a commit, whose sender can no longer hear of a refusal. That makes a dead letter instead. */
  takeCommitted(message: DurableMessage, isOwn: boolean): void {
    try {
      if (this.isNew(message, isOwn)) this.mail.add(message, this.now)
    } catch (refusal) {
      const refused = { ...message, id: `${message.id}@${uniqueName()}` }
      const error = errorToBytes(refusal as Error)
      this.mail.put({ kind: "dead", message: refused, attempts: 0, failedAt: this.now, error })
      this.warnOfDeadLetter(refused, refusal as Error)
    }
  }

  /** A handler that has begun is not stopped, but the later ticks of its cron are, and so is a job. */
  isCancellable(id: string): boolean {
    const known = this.mail.known(id, this.now)
    return known?.kind === "waiting" && (!this.#isRunning(known) || this.isJob || known.message.cron !== undefined)
  }

  /** Its caller commits it. */
  cancel(id: string): boolean {
    if (!this.isCancellable(id)) return false
    if (this.isJob) {
      this.mail.finish(this.mail.known(id, this.now) as Waiting, { isCancelled: true }, this.now)
      this.instance.node.get(JobCalls).interrupt(this.instance.identity!.key)
    } else this.mail.remove(id)
    this.answerAll(id, { isCancelled: true })
    return true
  }

  finish(waiting: Waiting, outcome: Outcome): void {
    const { id } = waiting.message
    this.mail.finish(waiting, outcome, this.now)
    if (this.#spent.delete(id) && !waiting.message.cron) this.mail.remove(id)
  }

  /** Answers those who wait for a message's end, once the commit that its caller is about to start has ended. */
  answerAll(id: string, outcome: Outcome): void {
    const askers = this.askers.take(id)
    this.instance.node.platform.defer(() => this.#answer(askers, outcome))
  }

  attemptEnded({ serial, message }: Waiting, isStored: boolean): void {
    this.#attempts.delete(serial)
    this.#fresh.delete(serial)
    if (isStored) {
      this.#unstored.get(message.id)?.()
      this.#unstored.delete(message.id)
    }
    this.advance()
  }

  warnOfDeadLetter({ id, handler }: DurableMessage, error: Error): void {
    const { node, label, identity } = this.instance
    const job = this.isJob && jobAt(identity!.key)
    const what = job
      ? `The job ${quoted(job.id)} of "${job.task}"`
      : `The message ${quoted(id)} to "${label}.${handler}"`
    node.warn(`${what} is now a dead letter, which \`tutti actors\` can retry or drop: ${report(error)}`)
  }

  close(): void {
    this.isClosed = true
    for (const cancel of this.#unstored.values()) cancel()
  }

  #isRunning(known: Known): boolean {
    return known.kind === "waiting" && known.serial === this.running?.serial
  }

  #send(message: DurableMessage, asker: Asker, occasion: Occasion): void {
    const { incarnation, node } = this.instance
    const { id, handler, isAsk } = message
    const lately = occasion === "first" ? undefined : this.mail.known(id, this.now - REPEAT_GRACE_MILLIS)
    if (lately?.kind === "receipt" && isRepeatOf(lately, message)) return this.#answer([asker], outcomeOf(lately))
    if (!this.isNew(message)) {
      if (isAsk) return this.#result(id, asker)
      return this.#answer([asker], undefined, this.#unstored.has(id) ? this.record.commit() : undefined)
    }
    const lacksHandler = incarnation?.handlers && !incarnation.handler(handler)
    if (lacksHandler && !this.instance.mayGainHandlers) throw incarnation.noHandler(handler)
    this.checkRoom(this.mail.schedule.size, "for")
    const waiting = this.mail.add(message, this.now)
    if (isAsk) this.askers.wait(asker, id)
    else this.#answer([asker], undefined, this.record.commit())
    if (isAsk && !waiting.isDue) this.record.commit()
    if (isAsk && waiting.isDue) {
      const store = (): void => void (this.#unstored.delete(id) && this.record.commit())
      this.#unstored.set(id, node.after(STORE_ASK_AFTER_MILLIS, store))
    }
    // It takes its place in the mailbox now, so that a plain message that is sent after it does not overtake it.
    if (!waiting.isDue) return
    if (this.instance.mayGainHandlers) this.#fresh.add(waiting.serial)
    this.beginNext()
    if (!this.#attempts.has(waiting.serial)) this.#attempt(waiting, false)
  }

  #deliver({ sender, messages }: Post & { type: "deliver" }, asker: Asker): void {
    const { mail } = this
    const mark = mail.markOf(sender)
    let stored = 0
    let hasChanged = false
    for (const [sequence, message] of messages) {
      if (sequence > mark) {
        if (mail.schedule.size >= this.instance.node.limits.durableMessages) break
        this.takeCommitted(message, false)
        // A mark would keep a job's record for ever. Its id drops repeats, and a job may run more than once.
        if (!this.isJob) mail.mark(sender, sequence)
        hasChanged = true
      }
      stored++
    }
    this.#answer([asker], stored, hasChanged ? this.record.commit() : undefined)
  }

  #cancelOnce({ id, receipt }: Post & { type: "cancel" }, asker: Asker): void {
    if (receipt && this.mail.known(receipt, this.now)) return this.#answer([asker], true)
    if (!this.cancel(id)) return this.#answer([asker], false)
    if (receipt) this.mail.remember(receipt, this.now + REPEAT_GRACE_MILLIS)
    this.#answer([asker], true, this.record.commit())
  }

  #status(id: string, asker: Asker): void {
    const { node, identity } = this.instance
    const known = this.mail.known(id, this.now)
    if (!known || !this.#isRunning(known)) return this.#answer([asker], known && statusOf(known))
    const hasBegun = this.isJob ? node.get(JobCalls).isRunning(identity!.key) : Effect.succeed(true)
    node.fork(Effect.map(hasBegun, (it) => this.#answer([asker], it ? "running" : "waiting")))
  }

  #result(id: string, asker: Asker): void {
    const known = this.mail.known(id, this.now)
    if (known?.kind === "waiting") this.askers.wait(asker, id)
    else this.#answer([asker], known && outcomeOf(known))
  }

  #forget(id: string): void {
    const kind = this.mail.known(id, this.now)?.kind
    if (kind === "receipt") this.mail.remove(id)
    else if (kind === "waiting") this.#spent.add(id)
  }

  #attempt(waiting: Waiting, isSuspect: boolean): void {
    this.#attempts.add(waiting.serial)
    new Attempt(this, waiting).begin(isSuspect)
  }

  /** A commit that fails closes the inbox, which then answers all who wait. */
  #answer(askers: Iterable<Asker>, value: unknown, stored: Effect.Effect<void, StoreFailed> = this.record.settled()) {
    const answer = (): void => {
      for (const asker of askers) this.askers.reply(asker, value)
      this.advance()
    }
    this.instance.node.fork(Effect.ignore(Effect.map(stored, answer)))
  }
}
