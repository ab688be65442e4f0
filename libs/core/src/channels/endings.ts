/** How a channel ends, and what its takers are then told. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as References from "effect/References"
import { ChannelFailed } from "../Errors.ts"
import { portableCause, report } from "../execution/outcome.ts"
import { UNHEARD_MILLIS } from "../futures/Cell.ts"
import type { Node } from "../node/Node.ts"
import { type ChannelState, closed, type Trace } from "./ChannelState.ts"

/** The ending of a channel whose producer failed. It keeps the producer's own message and stack. */
export const failure = (thrown: unknown): ChannelFailed => {
  const message = `The channel's producer failed: ${thrown instanceof Error ? thrown.message || thrown.name : report(thrown)}`
  const error = new ChannelFailed({ message, cause: portableCause(thrown) })
  const frames = thrown instanceof Error ? /\n\s+at .*/s.exec(thrown.stack ?? "")?.[0] : undefined
  if (frames) error.stack = `ChannelFailed: ${message}${frames}`
  return error
}

class Interruption extends Error {
  override readonly name = "Interrupted"
  override readonly message = "it was interrupted"
}

/** How a bound task's end ends a channel. */
export const endingOf = (exit: Exit.Exit<unknown, unknown>): Error =>
  Exit.isSuccess(exit)
    ? closed()
    : failure(Cause.hasInterruptsOnly(exit.cause) ? new Interruption() : Cause.squash(exit.cause))

/** Closes a channel. A failure that reaches nobody, soon or before the channel is released, is a warning. */
export const end = (
  state: ChannelState,
  ending: Error,
  trace: Trace | undefined,
  node: Node | undefined,
  done?: () => void,
): void => {
  if (!state.ending && ending instanceof ChannelFailed && (ending.cause as Error | undefined)?.name !== "Interrupted") {
    const warn = (): void => {
      stopTimer()
      if (state.isAttended) return
      state.isAttended = true
      const warning = `A channel failed, and nothing has taken from it since: ${report(ending)}`
      if (node) node.warn(warning)
      else Effect.runFork(Effect.provideService(Effect.logWarning(warning), References.LogToStderr, true))
    }
    const stopTimer = node
      ? node.after(UNHEARD_MILLIS, warn)
      : Effect.runCallback(Effect.delay(Effect.sync(warn), UNHEARD_MILLIS))
    state.onRelease = warn
  }
  state.close(ending, trace, done)
}
