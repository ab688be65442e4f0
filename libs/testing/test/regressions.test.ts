/** Bugs that simulation has found. */
import { Effect } from "effect"
import { Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { callOn } from "./clusterTasks.ts"
import { simulate } from "./simulate.ts"

test("the news of a loss costs each caller the same, however many callers there are", async () => {
  const bytesEach = (workers) =>
    simulate({ workers }, function* () {
      yield* Task.everywhere(callOn, 2)
      const before = yield* Effect.delay(TestCluster.traffic, "1 minute")
      yield* TestCluster.kill(2)
      return ((yield* Effect.delay(TestCluster.traffic, 90)).bytes - before.bytes) / workers
    })
  expect(await bytesEach(250)).toBeLessThanOrEqual(1.05 * (await bytesEach(50)))
})
