/** Channels that keep a history, for the test kit. */

import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Channel, MakeOptions } from "../Channel.ts"
import type { AnyCodec } from "../code/schemas.ts"
import { withHandle } from "../handles/Handle.ts"
import { deferred, operation } from "../node/step.ts"
import { CHANNEL_OPTIONS } from "../settings/optionNames.ts"
import { warnOfUnknownOptions } from "../settings/unknownOptions.ts"
import type { WorkerId } from "../wire/Port.ts"
import { ChannelHandle, shapeOf } from "./ChannelHandle.ts"
import { history } from "./services.ts"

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
