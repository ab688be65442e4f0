/**
 * Keeps the work of an `update` from reading its own array, of which it would see old rows or new ones, by chance.
 *
 * An update marks each part as it reaches it. A read that finds a mark asks whether that update is over, and is refused
 * if not. So an update sends no message more, and the first read after it sends one.
 */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { Cluster, Future, type Op, RemoteRef, type WorkerId } from "tutti"
import { invalid } from "../checks.ts"
import type { AnyArray } from "./Layout.ts"
import type { Numbers } from "./Numbers.ts"

/** One call of `update`. */
export interface Update {
  readonly caller: WorkerId
  /** It never gets a value. It is released when the update ends in any way, the loss of its caller included. */
  readonly lifetime: Future.Future<never>
}

/** The latest update of a part's numbers, until it is known to be over. */
const marks = new WeakMap<Numbers, Update>()

export const withUpdate = <A, E>(use: (update: Update) => Op<A, E>): Op<A, E> =>
  Effect.scopedWith(
    Effect.fnUntraced(function* (scope) {
      return yield* use({ caller: yield* Cluster.self, lifetime: yield* Scope.provide(Future.make<never>(), scope) })
    }),
  )

export const markChanged = (data: Numbers, update: Update): void => void marks.set(data, update)

/** An update's caller may watch it, if that node is an `outsider`, on which none of the work runs. */
export const refuseDuringUpdate = (data: Numbers, outsider?: WorkerId): Op<void> =>
  Effect.suspend(() => {
    const update = marks.get(data)
    if (!update || update.caller === outsider) return Effect.void
    return Effect.matchEffect(Future.isReady(update.lifetime), {
      onSuccess: () =>
        invalid(
          "An array cannot be read while DArray.update changes it, since some rows would be old and others new. For the rows of a neighbour, use DArray.mapOverlap, or read a DArray.copy.",
        ),
      onFailure: () => {
        // Another update may have begun meanwhile.
        if (marks.get(data) === update) marks.delete(data)
        return refuseDuringUpdate(data, outsider)
      },
    })
  })

/**
 * Looks at the parts on this node first, so that an update's own work is refused every time, and not only when its
 * neighbour has begun too. It gives this node's id if it is an outsider.
 */
export const beginRead = Effect.fnUntraced(function* ({ readers }: AnyArray) {
  const self = yield* Cluster.self
  const local = readers.filter(({ owner }) => owner === self)
  for (const ref of local) {
    const { data } = yield* Effect.catchTag(RemoteRef.borrow(ref), "RefUnset", Effect.die)
    yield* refuseDuringUpdate(data)
  }
  return local.length === 0 ? self : undefined
})
