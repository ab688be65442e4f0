/**
 * What one incarnation writes to its record: each write by itself, or several in a section of `Actor.atomically`.
 *
 * Sections nest, and the root stands for the store. A write, or a section, takes the lock of the section in which it is
 * made. So the open sections form one chain, and a timer's write waits for a handler's section and is no part of it.
 */

import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { CurrentSection, type RunningActor } from "../actors/Self.ts"
import type { StoreFailed } from "../base/Errors.ts"
import type { AnyFiber } from "../base/step.ts"
import { CurrentActivity } from "../kernel/Activity.ts"
import type { ActorRecord } from "./ActorRecord.ts"
import type { Parts } from "./record.ts"

/** A change to the actor's durable messages, which waits for the commit. */
export interface MailChange {
  apply(): void
}

export class Section {
  readonly writer: Writer
  /** Absent from the root. */
  readonly outer: Section | undefined
  readonly lock = Semaphore.makeUnsafe(1)
  readonly changes: Array<MailChange> = []
  written: Pick<Parts, "state"> | undefined
  isOpen = true

  constructor(writer: Writer, outer?: Section) {
    this.writer = writer
    this.outer = outer
  }

  /** How many changes it has, with those of the sections around it. */
  get allChanges(): number {
    return this.changes.length + (this.outer?.allChanges ?? 0)
  }

  /** The latest of those that passes the test. */
  findLast(passes: (change: MailChange) => boolean): MailChange | undefined {
    return this.changes.findLast(passes) ?? this.outer?.findLast(passes)
  }
}

export class Writer {
  readonly incarnation: RunningActor
  readonly record: ActorRecord
  /** Present while the state is open. It hears that writes were undone. */
  onUndo: (() => void) | undefined
  readonly #root = new Section(this)
  #innermost = this.#root
  #hasEnded = false

  constructor(incarnation: RunningActor, record: ActorRecord) {
    this.incarnation = incarnation
    this.record = record
  }

  /** The state as the incarnation sees it, with what open sections have written. */
  get state(): Uint8Array | undefined {
    for (let section: Section | undefined = this.#innermost; section; section = section.outer)
      if (section.written) return section.written.state
    return this.record.parts.state
  }

  end(): void {
    this.#hasEnded = true
  }

  /** Async code has no context to say which section it is in, so it is taken to be in the innermost. */
  sectionOf(fiber: AnyFiber): Section {
    let section = fiber.getRef(CurrentSection) as Section | undefined
    if (section?.writer !== this)
      return this.incarnation.mayBeHandler(fiber.getRef(CurrentActivity)) ? this.#innermost : this.#root
    while (!section.isOpen) section = section.outer!
    return section
  }

  /** Runs something in its turn, in the fiber's section. */
  inTurn<A, E, R>(use: (section: Section) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    const enter = (section: Section): Effect.Effect<A, E, R> =>
      section.lock.withPermit(Effect.suspend(() => (section.isOpen ? use(section) : enter(section.outer!))))
    return Effect.withFiber((fiber) => enter(this.sectionOf(fiber)))
  }

  /** Writes in a section whose lock the caller has. In the root, that is a commit. */
  write(section: Section, written: Section["written"], changes: ReadonlyArray<MailChange> = []) {
    if (!section.outer) return this.#commit(written, changes)
    if (written) section.written = written
    for (const change of changes) section.changes.push(change)
    return Effect.void
  }

  /** `last` hears the result, and may add to the section before it ends. */
  atomically<A, E, R>(
    effect: Effect.Effect<A, E, R>,
    last?: (value: A) => MailChange | undefined,
  ): Effect.Effect<A, E | StoreFailed, R> {
    return this.inTurn((outer) =>
      Effect.uninterruptibleMask((restore) => {
        const section = (this.#innermost = new Section(this, outer))
        const ran = restore(Effect.provideService(effect, CurrentSection, section))
        // A fiber that was forked within may be in the middle of a write or a section of its own.
        const closed = Effect.ensuring(ran, section.lock.withPermit(Effect.sync(() => (section.isOpen = false))))
        const kept = Effect.tap(closed, (value) => {
          const change = last?.(value)
          if (change) section.changes.push(change)
          return this.write(outer, section.written, section.changes)
        })
        return Effect.onExit(kept, (exit) => {
          this.#innermost = outer
          if (exit._tag === "Failure") this.onUndo?.()
          return Effect.void
        })
      }),
    )
  }

  #commit(written: Section["written"], changes: ReadonlyArray<MailChange>): Effect.Effect<void, StoreFailed> {
    const { record } = this
    if (!written && changes.length === 0) return Effect.void
    if (record.failure || this.#hasEnded) return Effect.fail(record.failure ?? record.superseded())
    for (const change of changes) change.apply()
    return record.commit(written)
  }
}
