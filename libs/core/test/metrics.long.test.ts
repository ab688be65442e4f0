import { Effect, Metric } from "effect"
import { Cluster, Task, Tutti, WorkerLost } from "tutti"
import { expect, test } from "vitest"
import { eventually, failure, onEveryTransport, onIsolatedTransports, TRANSPORTS } from "../../runtime/test/harness.ts"
import { allowWarnings } from "../../runtime/test/warnings.ts"
import { countLast, measure, metricsOf, observeMany } from "./modules/metrics.js"

test.each(TRANSPORTS)("workers' metrics are all in the program's, once, when it has closed: %s", async (transport) => {
  const name = "work"
  const { counter, big, level, open, words, sizes, spread } = metricsOf(name)
  const inRegistry = Effect.provideService(Metric.MetricRegistry, new Map())
  const work = Effect.gen(function* () {
    yield* Metric.update(counter, 100)
    for (const n of [1, 2, 3, 4, 5]) yield* Task.call(measure, { name, n }, { on: 2 + (n % 2) })
    yield* Cluster.remove([3])
    yield* Task.send(countLast, name)
  })
  await Effect.runPromise(inRegistry(Effect.provide(Effect.scoped(work), Tutti.layer({ transport, workers: 2 }))))

  const read = (metric) => Effect.runSync(inRegistry(Metric.value(metric)))
  expect(read(counter)).toEqual({ count: 1115, incremental: true })
  expect(read(Metric.withAttributes(counter, { n: "4" })).count).toBe(1)
  expect(read(big).count).toBe(5n * 2n ** 60n)
  expect([read(level).value, read(open).value]).toEqual([7, 5])
  expect(Object.fromEntries(read(words).occurrences)).toEqual({ never: 0, odd: 3, even: 2 })
  const totals = { count: 5, min: 1, max: 5, sum: 15 }
  expect(read(sizes)).toEqual({
    ...totals,
    buckets: [
      [2, 2],
      [4, 4],
      [Infinity, 5],
    ],
  })
  expect(read(spread)).toEqual({ ...totals, quantiles: [[0.5, 3]] })
})

onEveryTransport("a plain function's metrics arrive while the cluster runs", function* ({ transport }) {
  const name = `many-${transport}`
  yield* Task.call(observeMany, { name, times: 10_000 })
  const state = yield* eventually(Metric.value(metricsOf(name).sizes), ({ count }) => count >= 10_000)
  expect(state).toMatchObject({ count: 10_000, sum: 30_000 })
})

onIsolatedTransports(
  "what a worker counted before it exited is kept",
  function* ({ transport }) {
    allowWarnings(/exit/)
    const name = `exit-${transport}`
    yield* failure(WorkerLost, Task.call(observeMany, { name, times: 3, exits: true }))
    expect((yield* Metric.value(metricsOf(name).sizes)).count).toBe(3)
  },
  { workers: 1 },
)
