/** The state of one actor, which outlives its worker and the program. */

import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { currentActor, type RunningActor, type Self } from "../actors/Self.ts"
import { StoreFailed } from "../base/Errors.ts"
import { operation } from "../base/step.ts"
import type { AnyCodec, Codec } from "../codec/schemas.ts"
import { warnOfUnknownOptions } from "../kernel/unknownOptions.ts"
import type { Claim } from "../plugins/Store.ts"
import { type Form, fromRecord, MAX_VERSION, toRecord } from "./record.ts"
import { asStoreFailure, Stores } from "./Stores.ts"

export interface State<S> {
  /** The last value that was stored. */
  get(): S
  /** Ends once the store has the value. If it fails, `get` still gives the one before. */
  set(next: S): Effect.Effect<void, StoreFailed>
  /** `set`, on the value that is current when its turn comes. It gives the new value. */
  update(change: (current: S) => S): Effect.Effect<S, StoreFailed>
}

export interface StateOptions<S> {
  /** Checks the state as it is written and read, and lets it hold instances of classes. */
  readonly schema?: Codec<S> | undefined
  /** Raise it when the state's shape changes. Default: 1. */
  readonly version?: number | undefined
  /** Makes the state from what an earlier version stored, which is as that version's schema encoded it. */
  migrate?(stored: unknown, from: number): S
}

/** The incarnations that have opened their state. A second claim would fence the first off. */
const opened = new WeakSet<RunningActor>()

/** `what` completes "The state of `actor` ...". */
const refusal = ({ label }: RunningActor, what: string, cause?: unknown): StoreFailed =>
  new StoreFailed({ message: `The state of ${label} ${what}`, cause })

const trying = <A>(actor: RunningActor, what: string, step: () => A): Effect.Effect<A, StoreFailed> =>
  Effect.try({
    try: step,
    catch: (cause) => refusal(actor, `${what}: ${cause instanceof Error ? cause.message : String(cause)}`, cause),
  })

const stateOf = <S>(actor: RunningActor, form: Form, { place, write }: Claim, first: S): State<S> => {
  const turns = Semaphore.makeUnsafe(1)
  let current = first

  const fenced = Effect.suspend(() => {
    const error = refusal(
      actor,
      `was taken over by another instance, in this program or another, so this one may no longer write ${place}. Read the state before sending the message again.`,
    )
    actor.crash(error)
    return Effect.fail(error)
  })
  // An interruption must not come between the store's taking a value and `get` giving it.
  const store = (next: S, record: Uint8Array): Effect.Effect<S, StoreFailed> =>
    Effect.uninterruptible(
      Effect.flatMap(asStoreFailure(Effect.suspend(() => write(record))), (outcome) =>
        outcome === "stored" ? Effect.succeed((current = next)) : fenced,
      ),
    )
  const update = (change: (current: S) => S): Effect.Effect<S, StoreFailed> =>
    turns.withPermit(
      Effect.suspend(() => {
        const next = change(current)
        const encoded = trying(actor, "was not stored", () => toRecord(next, form))
        return Effect.flatMap(encoded, (record) => store(next, record))
      }),
    )
  return {
    get: () => current,
    set: (next) => operation(Effect.asVoid(update(() => next))),
    update: (change) => operation(update(change)),
  }
}

/**
 * The state of a named actor or an entity, as it was last stored, or else `initial`. It is for the start function.
 *
 * @example
 * const Account = Actor.make("account", () =>
 *   Effect.map(Actor.state(0), (balance) => ({ deposit: (amount: number) => balance.update((n) => n + amount) })),
 * )
 */
export const state = Effect.fnUntraced(function* <S>(
  initial: S,
  options: StateOptions<S> = {},
): Effect.fn.Return<State<S>, StoreFailed, Self> {
  warnOfUnknownOptions("Actor.state", options, { schema: true, version: true, migrate: true })
  const { schema, version = 1, migrate } = options
  const actor = yield* currentActor
  const { identity, node } = actor
  if (!identity)
    return yield* refusal(actor, "could not be found again. Give Actor.spawn a `name`, or use Actor.entity.")
  if (!Number.isInteger(version) || version < 0 || version > MAX_VERSION)
    return yield* refusal(actor, `needs a whole number from 0 to ${MAX_VERSION} as its \`version\`, not ${version}.`)
  if (opened.has(actor))
    return yield* refusal(actor, "is open already. Call Actor.state once, and keep all that must last in that value.")

  const form: Form = { actor: identity.actor, schema: schema as AnyCodec | undefined, version, migrate }
  // Each actor gets a copy of `initial`, and a state that can never be stored is found out now.
  const blank = yield* trying(actor, "cannot begin as it is asked to", () => toRecord(initial, form))
  opened.add(actor)
  const key = JSON.stringify([identity.actor, identity.kind, identity.key])
  return yield* Effect.mapError(node.get(Stores).claim(key, actor.fencingToken()), (cause) =>
    refusal(actor, `cannot be opened. ${cause.message}`, cause.cause),
  ).pipe(
    Effect.flatMap((claim) => {
      const first = trying(actor, `in ${claim.place} cannot be used`, () => fromRecord(claim.value ?? blank, form) as S)
      return Effect.map(first, (value) => stateOf(actor, form, claim, value))
    }),
    Effect.onError(() => Effect.sync(() => opened.delete(actor))),
  )
}, operation)
