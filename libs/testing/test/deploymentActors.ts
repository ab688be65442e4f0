import { Context, Effect, Layer } from "effect"
import { Actor, Task } from "tutti"
import { TestCluster } from "tutti/testing"

/** All simulated nodes share this module. */
export const finalized = []

export const Account = Actor.make("deployment/account", (key) =>
  Effect.gen(function* () {
    const balance = yield* Actor.state(0)
    yield* Effect.addFinalizer(() => Effect.sync(() => finalized.push(key)))
    return {
      deposit: (amount) => balance.update((n) => n + amount),
      depositForEver: () =>
        Effect.forever(
          Effect.delay(
            balance.update((n) => n + 1),
            "1 second",
          ),
        ),
    }
  }),
)

export const pullThePlug = Task.make("deployment/pull-the-plug", () => TestCluster.killProgram)

export const Rate = Context.Service("deployment/Rate")

export const convert = Task.make("deployment/convert", { layer: Layer.succeed(Rate, 2) }, (amount) =>
  Effect.map(Effect.service(Rate), (rate) => amount * rate),
)
