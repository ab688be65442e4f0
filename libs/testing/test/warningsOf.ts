import { Effect, Logger } from "effect"
import { TestCluster } from "tutti/testing"

/** Runs a generator on a test cluster of its own, and gives the warnings. The generator gets them as they come. */
export const warningsOf = async (options, program): Promise<Array<string>> => {
  const warnings: Array<string> = []
  await Effect.gen(() => program(warnings)).pipe(
    Effect.scoped,
    Effect.provide(TestCluster.layer(options)),
    Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))])),
    Effect.runPromise,
  )
  return warnings
}
