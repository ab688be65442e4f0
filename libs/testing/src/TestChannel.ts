/** A real channel that remembers what happened to it, so that a test can ask who put or took what, and where. */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Channel } from "tutti"
import { historyOf, makeRecorded, type Recorded } from "#core"

export type { Recorded }

/** Like `Channel.make`. It keeps a copy of each item until its scope closes. */
export const make: <A>(options?: Channel.MakeOptions<A>) => Effect.Effect<Channel.Channel<A>, never, Scope.Scope> =
  makeRecorded

/**
 * Each put, take and close that has taken effect, oldest first. It can be asked on any node.
 *
 * @example
 * const takers = (yield* TestChannel.history(jobs)).filter((it) => it.operation === "take").map((it) => it.worker)
 */
export const history: <A>(channel: Channel.Channel<A>) => Effect.Effect<ReadonlyArray<Recorded<A>>> = historyOf
