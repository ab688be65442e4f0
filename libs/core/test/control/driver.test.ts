/** The driver's commands can resume the program, which may then cause events of its own. */
import { Effect, Fiber } from "effect"
import { Cluster, Task } from "tutti"
import { expect, test } from "vitest"
import { where } from "../../../testing/test/clusterTasks.ts"
import { simulate } from "../../../testing/test/simulate.ts"

const addAndCall = (label: string) =>
  Effect.all([Cluster.add(1, { labels: [label] }), Task.call(where, undefined, { on: { label } })], { concurrency: 2 })

test("a program that an answer resumes sees the workers that it asks for as coming", () =>
  simulate({ workers: 1 }, function* () {
    yield* Cluster.add(1)
    expect(yield* addAndCall("gpu")).toEqual([[4], 4])
  }))

test("so does a program that a change of membership resumes", () =>
  simulate({ workers: 1 }, function* () {
    const adding = yield* Effect.forkChild(Cluster.add(1))
    yield* Cluster.awaitWorkers(2)
    expect(yield* addAndCall("gpu")).toEqual([[4], 4])
    expect(yield* Fiber.join(adding)).toEqual([3])
  }))
