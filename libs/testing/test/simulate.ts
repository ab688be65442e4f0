import { Effect, Logger } from "effect"
import { TestCluster } from "tutti/testing"
import { quietLogger } from "../../runtime/test/warnings.ts"

/** Runs a generator on a test cluster of its own. */
export const simulate = (options, program) =>
  Effect.gen(program).pipe(
    Effect.scoped,
    Effect.provide(TestCluster.layer(options)),
    Effect.provide(Logger.layer([quietLogger])),
    Effect.runPromise,
  )
