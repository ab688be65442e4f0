/** A program as a whole process: its signals, its error report and its exit code. */
import { constants } from "node:os"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Runtime from "effect/Runtime"
import { report } from "#core"

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const

/** As shells report it. */
const codeFor = (signal: (typeof SIGNALS)[number]): number => 128 + constants.signals[signal]

const INTERRUPTED = "The program was interrupted from within: by itself, or by a fiber or future that it waited for."

const errorsOf = (cause: Cause.Cause<unknown>): Array<unknown> =>
  cause.reasons.flatMap((reason) =>
    Cause.isFailReason(reason) ? [reason.error] : Cause.isDieReason(reason) ? [reason.defect] : [],
  )

/** A program that failed may have left something open, which must not keep it alive. */
const exitWhenWritten = (code: number): void => {
  process.exitCode = code
  process.stdout.write("", () => process.stderr.write("", () => process.exit()))
}

/** A first signal interrupts the program, which then closes its cluster. A second one ends the process at once. */
export const superviseMain = (program: Effect.Effect<unknown, unknown>): void => {
  let signalled: number | undefined
  const onSignal = (signal: (typeof SIGNALS)[number]): void => {
    if (signalled !== undefined) process.exit(signalled)
    signalled = codeFor(signal)
    fiber.interruptUnsafe()
  }
  for (const signal of SIGNALS) process.on(signal, onSignal)
  // The rest of the calling module runs first, and may define more tasks.
  const fiber = Effect.runFork(Effect.andThen(Effect.yieldNow, program))
  fiber.addObserver((exit) => {
    for (const signal of SIGNALS) process.off(signal, onSignal)
    if (Exit.isSuccess(exit)) return
    const errors = errorsOf(exit.cause)
    for (const error of errors) if (Runtime.getErrorReported(error)) process.stderr.write(`${report(error)}\n`)
    if (errors.length === 0 && signalled === undefined) process.stderr.write(`${INTERRUPTED}\n`)
    exitWhenWritten(signalled ?? Runtime.getErrorExitCode(errors[0]))
  })
}
