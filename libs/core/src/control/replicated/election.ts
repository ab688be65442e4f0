/**
 * The election of a coordinator. Agreement is the store's business: all that counts is who wins a compare-and-swap.
 *
 *     candidate --(the lease is absent, resigned, or has not changed for its duration; the swap wins)--> holder
 *     holder --(a swap loses to a later epoch, or it resigns)--> ended
 *
 * These always hold:
 * - Each epoch has one holder, and each holder a higher epoch than all before it.
 * - Once a successor has the lease, its predecessor can record nothing. So the successor knows every process and every
 *   id that the predecessor has acted on.
 * - Clocks decide only when to try. A holder that is frozen or cut off may believe that it still leads: members drop
 *   what it sends once they have heard from its successor, and its fencing tokens are lower than the successor's.
 */

import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { StoreFailed } from "../../base/Errors.ts"
import { CONTROLLER, type Epoch, type WorkerId } from "../../base/ids.ts"
import type { SideRecords } from "../../plugins/Store.ts"
import { LEASE_VERSION, type Lease, readLease, type StoredLease, swapLease } from "../../state/lease.ts"

/** A lease lasts this share of `silence`. With a tenth more for the rebuild, the default fails over within 5 seconds. */
export const LEASE_SILENCES = 0.3

/** A holder renews this often within the lease's duration, so that a few writes may be slow or fail. */
const RENEWALS = 4

/** A candidate looks this often within it. One such pause is what a resignation costs. */
const LOOKS = 20

export interface Candidacy {
  readonly side: SideRecords
  /** What the candidate calls itself. Its successor is told. */
  readonly holder: string
  /** The cluster's `run`, should this candidate be the first ever. It must be unique. */
  readonly run: string
  /** How long a lease must stay unchanged before it is taken over. */
  readonly leaseMillis: number
  /** Whether members could reach this candidate now. While they could not, it neither takes the lease nor renews it. */
  isReachable(): boolean
  /** Hears of the first failure of the store in a row. The election goes on trying. */
  warn(error: StoreFailed): void
}

/** What a holder keeps in the lease. */
export type Records = Partial<Pick<Lease, "lastId" | "roster">>

/** The time for which one holder leads. */
export interface Term {
  readonly epoch: Epoch
  readonly run: string
  readonly holder: string
  /** These two are as the predecessor last recorded them. */
  readonly lastId: WorkerId
  readonly roster: unknown
  /** One that has not resigned has let its lease run out, and so is probably dead. */
  readonly predecessor: Pick<Lease, "holder" | "hasResigned"> | undefined
  /** Stores the records, and calls back once any successor is sure to see them. It never does after the term's end. */
  record(records: Records, stored?: () => void): void
  /** Completes once another is seen to have the lease. */
  readonly deposed: Effect.Effect<void>
}

/** Makes a step give nothing where the store fails, with a warning for the first failure in a row. */
const tolerating = (warn: Candidacy["warn"]) => {
  let isFailing = false
  return <A>(step: Effect.Effect<A, StoreFailed>): Effect.Effect<{ readonly value: A } | undefined> =>
    Effect.match(step, {
      onSuccess: (value) => {
        isFailing = false
        return { value }
      },
      onFailure: (error) => {
        if (!isFailing) warn(error)
        isFailing = true
        return undefined
      },
    })
}

const successorTo = (last: Lease | undefined, { holder, run }: Candidacy): Lease => ({
  ...(last ?? { version: LEASE_VERSION, run, lastId: CONTROLLER }),
  epoch: (last?.epoch ?? 0) + 1,
  holder,
  hasResigned: false,
})

/** Time is counted in looks that succeeded, so a holder is not blamed for the candidate's pause or the store's outage. */
const win = Effect.fnUntraced(function* (candidacy: Candidacy) {
  const { side, leaseMillis } = candidacy
  // A store that is full can still be read, and each such read must not earn another warning.
  const [reading, writing] = [tolerating(candidacy.warn), tolerating(candidacy.warn)]
  let [seen, unchanged] = ["", 0]
  for (; ; yield* Effect.sleep(leaseMillis / LOOKS)) {
    const look = yield* reading(readLease(side))
    const { lease, revision } = look?.value ?? {}
    unchanged = look && revision === seen ? unchanged + 1 : 0
    seen = revision ?? ""
    const isFree = look && (!lease || lease.hasResigned || unchanged >= LOOKS)
    if (!isFree || !candidacy.isReachable()) continue
    const won = yield* writing(swapLease(side, revision, successorTo(lease, candidacy)))
    if (won?.value) return { last: lease, held: won.value }
  }
})

/** Writes the lease for its holder, one write at a time. Records that come meanwhile share the next. */
class Holder {
  readonly deposed = Deferred.makeUnsafe<void>()
  readonly #candidacy: Candidacy
  readonly #hasNews = Latch.makeUnsafe()
  #lease: Lease
  #revision: string
  #waiting: Array<() => void> = []

  constructor(candidacy: Candidacy, { lease, revision }: StoredLease) {
    this.#candidacy = candidacy
    this.#lease = lease
    this.#revision = revision
  }

  record(records: Records, stored?: () => void): void {
    this.#lease = { ...this.#lease, ...records }
    if (stored) this.#waiting.push(stored)
    this.#hasNews.openUnsafe()
  }

  readonly keep: Effect.Effect<void> = Effect.gen({ self: this }, function* () {
    const { leaseMillis, warn, isReachable } = this.#candidacy
    const attempt = tolerating(warn)
    while (!Deferred.isDoneUnsafe(this.deposed)) {
      yield* Effect.timeoutOption(this.#hasNews.await, leaseMillis / RENEWALS)
      this.#hasNews.closeUnsafe()
      if (!isReachable()) continue
      const covered = this.#waiting.length
      const written = yield* attempt(this.#write())
      if (written?.value) for (const stored of this.#waiting.splice(0, covered)) stored()
    }
  })

  /** Where the store does not answer in time, the lease runs out instead. */
  readonly resign: Effect.Effect<unknown> = Effect.suspend(() => {
    if (Deferred.isDoneUnsafe(this.deposed)) return Effect.void
    this.#lease = { ...this.#lease, hasResigned: true }
    return Effect.ignore(Effect.timeout(Effect.interruptible(this.#write()), this.#candidacy.leaseMillis))
  })

  /** False if another has the lease. A conflict may also be with a write of its own, whose answer was lost. */
  #write(): Effect.Effect<boolean, StoreFailed> {
    const { side } = this.#candidacy
    return Effect.gen({ self: this }, function* () {
      for (;;) {
        const written = yield* swapLease(side, this.#revision, this.#lease)
        const now = written ?? (yield* readLease(side))
        if (now?.lease.run !== this.#lease.run || now.lease.epoch !== this.#lease.epoch) {
          Deferred.doneUnsafe(this.deposed, Effect.void)
          return false
        }
        this.#revision = now.revision
        if (written) return true
      }
    })
  }
}

/** Waits, however long it takes, until this candidate has the lease. It is renewed until the scope closes, and then given up. */
export const awaitTerm = Effect.fnUntraced(function* (
  candidacy: Candidacy,
): Effect.fn.Return<Term, never, Scope.Scope> {
  const { last, held } = yield* win(candidacy)
  const holder = new Holder(candidacy, held)
  yield* Effect.addFinalizer(() => holder.resign)
  yield* Effect.forkScoped(holder.keep)
  const { epoch, run, lastId, roster } = held.lease
  return {
    epoch,
    run,
    holder: candidacy.holder,
    lastId,
    roster,
    predecessor: last && { holder: last.holder, hasResigned: last.hasResigned },
    record: (records, stored) => holder.record(records, stored),
    deposed: Deferred.await(holder.deposed),
  }
})
