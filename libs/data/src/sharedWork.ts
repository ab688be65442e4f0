/** Work that is part of many calls' inputs. A function with large values goes to each worker once, as a future. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { Future, type Op, type Owned, Task } from "tutti"

/** Below this, sending a function with each call costs less than the trip for a future. */
const MIN_SHARED_BYTES = 64 * 1024

type Portable<I, A> = Task.Portable<I, A, unknown>

export type SharedWork<I, A = unknown> = Portable<I, A> | { readonly future: Future.Future<Portable<I, A>> }

export const isLarge = <I, A>(work: SharedWork<I, A>): boolean =>
  !("future" in work) && (work.capturedBytes ?? 0) >= MIN_SHARED_BYTES

/** The workers keep a large function until the scope closes. */
export const share = <I, A>(work: SharedWork<I, A>): Owned<SharedWork<I, A>> =>
  isLarge(work) ? Effect.map(Future.of(work as Portable<I, A>), (future) => ({ future })) : Effect.succeed(work)

export const applyAll = <I, A>(work: SharedWork<I, A>, inputs: ArrayLike<I>): Op<Array<A>> =>
  "future" in work
    ? Effect.flatMap(Future.get(work.future), (it) => Task.applyAll(it, inputs))
    : Task.applyAll(work, inputs)

/** Shares the work while `use` runs. */
export const withShared = <I, A, B, E, R>(
  work: Portable<I, A>,
  use: (shared: SharedWork<I, A>) => Effect.Effect<B, E, R>,
) => Effect.scopedWith((scope) => Effect.flatMap(Scope.provide(share(work), scope), use))
