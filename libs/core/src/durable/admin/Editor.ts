/** How a tool writes actors' records: as their own workers do, with an index of its own in place of the controller's. */

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { Identity } from "../../actors/Self.ts"
import type { StoreFailed } from "../../base/Errors.ts"
import type { Claim, SideRecords } from "../../plugins/Store.ts"
import type { Alarm } from "../../protocol/durable.ts"
import { ActorRecord } from "../../state/ActorRecord.ts"
import { asStoreFailure } from "../../state/Stores.ts"
import { DueIndex } from "../stored/DueIndex.ts"
import type { Mail } from "../stored/Mail.ts"
import { MailRecord, PAGES, type Surroundings } from "../stored/MailRecord.ts"
import { CHANGED, SIGNALS } from "../stored/signals.ts"
import { uniqueName } from "../stored/uniqueName.ts"
import { unreadable } from "./reading.ts"

type Fork = (effect: Effect.Effect<unknown>) => void

export class Editor {
  readonly index: DueIndex
  readonly #fork: Fork
  readonly #surroundings: Surroundings

  /** The end of the scope waits for the tidying that follows commits. */
  static make(side: SideRecords): Effect.Effect<Editor, never, Scope.Scope> {
    return Effect.gen(function* () {
      const fibers = yield* FiberSet.make()
      const fork = yield* FiberSet.runtime(fibers)<never>()
      yield* Effect.addFinalizer(() => FiberSet.awaitEmpty(fibers))
      return new Editor(side, fork, yield* Clock.Clock)
    })
  }

  private constructor(side: SideRecords, fork: Fork, clock: Clock.Clock) {
    const index = (this.index = new DueIndex(side, fork))
    const now = () => clock.currentTimeMillisUnsafe()
    const drop = (name: string) => asStoreFailure(side.remove(PAGES, name))
    this.#fork = fork
    this.#surroundings = {
      side,
      now,
      setAlarm: (identity, at) => Effect.map(index.set(identity, at, now()), ({ page, id }) => ({ page, id, at })),
      clearAlarm: ({ page, id }) => fork(Effect.ignore(index.clear(page, [id]))),
      // This need not wait for an export, which reads a record again if a page has gone.
      dropPages: (names) => fork(Effect.ignore(Effect.forEach(names, drop))),
    }
  }

  get now(): number {
    return this.#surroundings.now()
  }

  recordOf(claim: Claim, label: string): Effect.Effect<ActorRecord, StoreFailed> {
    const holder = { label, fork: this.#fork, confirm: Effect.void, broke: () => {} }
    return Effect.try({ try: () => new ActorRecord(claim, holder), catch: (cause) => unreadable(claim.place, cause) })
  }

  mailRecordOf(identity: Identity, mail: Mail, alarm?: Alarm): MailRecord {
    return new MailRecord(identity, mail, alarm, this.#surroundings)
  }

  /** Has running programs read the index again. A conflict is with a later write, which does that too. */
  announce(): Effect.Effect<unknown, StoreFailed> {
    const { side } = this.#surroundings
    const rewritten = Effect.flatMap(side.read(SIGNALS, CHANGED), (found) =>
      side.swap(SIGNALS, CHANGED, found?.revision, Buffer.from(uniqueName())),
    )
    return asStoreFailure(rewritten)
  }
}
