/**
 * One claim of an actor's record, which holds its state and its durable messages. Each commit is one fenced write, so
 * the two change together or not at all. Changes that are made during a write share the next.
 */

import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { StoreFailed } from "../base/Errors.ts"
import type { Claim } from "../plugins/Store.ts"
import { joinParts, type Parts, splitParts } from "./record.ts"
import { asStoreFailure } from "./Stores.ts"

/** The durable messages of a record, while they are in memory. */
export interface MailSource {
  /** Takes them as they are now. */
  snapshot(): {
    /** Writes the side records that the result names. */
    readonly bytes: Effect.Effect<Uint8Array | undefined, StoreFailed>
    /** Hears that the record has them. */
    stored(): void
  }
}

export interface RecordHolder {
  readonly label: string
  fork(effect: Effect.Effect<unknown>): void
  /** Fails unless the holder's fencing token is still good. The store cannot tell for a key that has no record. */
  readonly confirm: Effect.Effect<unknown, unknown>
  /** Nothing more can be committed, and what is in memory may be ahead of the store. */
  broke(error: StoreFailed, isFenced: boolean): void
}

/** Changes that go to the store in one write. */
interface Commit {
  change: Pick<Parts, "state"> | undefined
  readonly done: Deferred.Deferred<void, StoreFailed>
}

export class ActorRecord {
  readonly place: string
  /** What the store has. */
  parts: Parts
  /** Without it, commits keep the messages as they were stored. */
  mail: MailSource | undefined
  /** Present once nothing more can be committed. */
  failure: StoreFailed | undefined
  isFenced = false
  readonly #claim: Claim
  readonly #holder: RecordHolder
  #exists: boolean
  #isBroken = false
  #writing: Commit | undefined
  #next: Commit | undefined

  /** Throws for a record that this program cannot read. */
  constructor(claim: Claim, holder: RecordHolder) {
    this.place = claim.place
    this.parts = splitParts(claim.value)
    this.#claim = claim
    this.#holder = holder
    this.#exists = claim.value !== undefined
  }

  /** Starts to store the messages as they are now, and the new state if there is one. The effect only waits. */
  commit(change?: Pick<Parts, "state">): Effect.Effect<void, StoreFailed> {
    if (this.failure) return Effect.fail(this.failure)
    const commit = (this.#next ??= { change, done: Deferred.makeUnsafe() })
    if (change) commit.change = change
    if (!this.#writing) this.#writeNext()
    return Deferred.await(commit.done)
  }

  /** Those who wait for a commit go on before the next is begun, and for them it has ended. */
  get isWriting(): boolean {
    const last = this.#next ?? this.#writing
    return last !== undefined && !Deferred.isDoneUnsafe(last.done)
  }

  /** Waits for the commits that have been started. */
  settled(): Effect.Effect<void, StoreFailed> {
    if (this.failure) return Effect.fail(this.failure)
    const last = this.#next ?? this.#writing
    return last ? Deferred.await(last.done) : Effect.void
  }

  /** Takes no more commits, lets those end that were started, and removes a record that holds nothing. */
  release(): void {
    if (this.failure) return
    const isBlank = this.#exists && !this.isWriting && !this.parts.state && !this.parts.mail
    this.failure = this.superseded()
    if (isBlank && this.#claim.remove) this.#holder.fork(Effect.ignore(asStoreFailure(this.#claim.remove())))
  }

  /** The error for a write that comes too late. */
  superseded(): StoreFailed {
    return new StoreFailed({
      message: `The state of ${this.#holder.label} was taken over by another instance, in this program or another, so this one may no longer write ${this.place}. Read the state before sending the message again.`,
    })
  }

  #writeNext(): void {
    const commit = this.#next
    this.#writing = commit
    this.#next = undefined
    if (!commit) return
    const writing = this.#isBroken ? Effect.fail(this.failure!) : this.#write(commit.change ?? this.parts)
    const ended = (exit: Exit.Exit<void, StoreFailed>): void => {
      Deferred.doneUnsafe(commit.done, exit)
      this.#writeNext()
    }
    this.#holder.fork(Effect.map(Effect.exit(writing), ended))
  }

  #write({ state }: Pick<Parts, "state">): Effect.Effect<void, StoreFailed> {
    const snapshot = this.mail?.snapshot()
    const write = (mail: Uint8Array | undefined) =>
      Effect.flatMap(this.#claim.write(joinParts({ state, mail })), (outcome) => {
        this.isFenced = outcome === "fenced"
        if (this.isFenced) return Effect.fail(this.superseded())
        this.#exists = true
        this.parts = { state, mail }
        snapshot?.stored()
        return Effect.void
      })
    const mail = snapshot?.bytes ?? Effect.succeed(this.parts.mail)
    const written = Effect.flatMap(this.#exists ? mail : Effect.andThen(this.#holder.confirm, mail), write)
    return Effect.tapError(asStoreFailure(written), (error) => Effect.sync(() => this.#failed(error)))
  }

  /** A state that was not stored is simply dropped. Messages have changed in memory, and only a new claim undoes that. */
  #failed(error: StoreFailed): void {
    this.#isBroken = this.isFenced || this.mail !== undefined
    if (this.failure || !this.#isBroken) return
    this.failure = error
    this.#holder.broke(error, this.isFenced)
  }
}
