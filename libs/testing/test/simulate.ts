import { Effect, Logger } from "effect"
import { TestCluster } from "tutti/testing"

/** Runs a generator on a test cluster of its own. Faults make warnings, which are left out. */
export const simulate = (options, program) =>
  Effect.gen(program).pipe(
    Effect.scoped,
    Effect.provide(TestCluster.layer(options)),
    Effect.provide(Logger.layer([])),
    Effect.runPromise,
  )
