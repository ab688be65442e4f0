/** Channels that keep a history, for the test kit. */

import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { WorkerId } from "./base/ids.ts"
import { deferred, operation } from "./base/step.ts"
import type { Channel, MakeOptions } from "./Channel.ts"
import { ChannelHandle, shapeOf } from "./channels/caller/ChannelHandle.ts"
import { history } from "./channels/owner/handlers.ts"
import type { AnyCodec } from "./codec/schemas.ts"
import { withHandle } from "./kernel/Handle.ts"
import { warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { CHANNEL_OPTIONS } from "./optionNames.ts"

/** One operation on a channel that took effect. */
export interface Recorded<A> {
  readonly operation: "put" | "take" | "close"
  readonly item?: A
  readonly worker: WorkerId
  /** It begins at the call in the user's code. */
  readonly stack: string
}

export const makeRecorded = <A>(options?: MakeOptions<A>): Effect.Effect<Channel<A>, never, Scope.Scope> => {
  warnOfUnknownOptions("TestChannel.make", options, CHANNEL_OPTIONS)
  return deferred(
    () =>
      ChannelHandle.make(shapeOf(options, true), options?.item as AnyCodec | undefined) as Effect.Effect<
        Channel<A>,
        never,
        Scope.Scope
      >,
  )
}

export const historyOf = <A>(channel: Channel<A>): Effect.Effect<ReadonlyArray<Recorded<A>>> =>
  Effect.orDie(
    withHandle(ChannelHandle, "channel", channel, (handle) =>
      Effect.map(handle.ask(history, undefined), (happenings) =>
        happenings.map(({ item, ...rest }) =>
          rest.operation === "close" ? rest : { ...rest, item: handle.open(item) as A },
        ),
      ),
    ),
  ).pipe(operation)
