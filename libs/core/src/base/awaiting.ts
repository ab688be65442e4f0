/**
 * `await` gives back whatever has no `then`, so it would leave an operation undone without a word. A `then` cannot tell
 * `await operation` from an async function that returns one for its caller to run, as programs may. So an operation
 * that meets a promise fails while an async body runs on this thread, and is otherwise passed on, and must be run soon.
 */
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import { InvalidValue } from "./Errors.ts"

const AWAITED =
  "An effect was awaited, or returned from an async function, and neither runs it. In a task, take `run` from the body's second argument, and in an actor from the start function's: `await run(effect)`. Elsewhere use the `run` of Tutti.open. In Effect.gen, write `yield*`."

let asyncBodies = 0

/** Waits for the promise that a user's body has returned. */
export const awaitBody = (
  body: PromiseLike<unknown>,
  resolve: (value: unknown) => void,
  reject: (thrown: unknown) => void,
): void => {
  asyncBodies++
  Promise.resolve(body).then(
    (value) => {
      asyncBodies--
      resolve(value)
    },
    (thrown) => {
      asyncBodies--
      reject(thrown)
    },
  )
}

/** The `then` of an operation. */
export const refuseAwait = (
  operation: Effect.Effect<unknown, unknown, unknown>,
  resolve: (effect: unknown) => void,
  reject: (error: Error) => void,
): void => {
  if (asyncBodies > 0) return reject(new InvalidValue({ message: AWAITED }))
  const warning = Effect.provideService(Effect.logWarning(AWAITED), References.LogToStderr, true)
  const timer = Effect.runFork(Effect.delay(warning, 1))
  resolve(
    Effect.suspend(() => {
      timer.interruptUnsafe()
      return operation
    }),
  )
}
