import { Effect } from "effect"
import { Cluster } from "tutti"
import { DTable, Partitions } from "tutti/data"
import { expect } from "vitest"
import { onEveryTransport } from "../../runtime/test/harness.ts"

const LIMIT = 500_000

const expectSpilled = Effect.map(Cluster.stats, ({ nodes: [, worker] }) => {
  expect(worker.heldBytes).toBeLessThanOrEqual(LIMIT)
  expect(worker.spilledBytes).toBeGreaterThan(LIMIT)
})

const partitions = Effect.gen(function* () {
  const made = yield* Partitions.generate(12, (index) => ({ numbers: new Float64Array(20_000).fill(index) }))
  yield* Partitions.forEach(made, ({ numbers }) => numbers[0]++)
  const doubled = yield* Partitions.map(made, ({ numbers }) => numbers.map((n) => 2 * n))
  yield* expectSpilled
  expect((yield* Partitions.gather(doubled)).map(([first, second]) => [first, second])).toEqual(
    Array.from({ length: 12 }, (_, index) => [2 * index + 2, 2 * index]),
  )
})

const table = Effect.gen(function* () {
  const rows = Array.from({ length: 60_000 }, (_, n) => ({ n, kind: `kind ${n % 3}` }))
  const odd = yield* DTable.filter(yield* DTable.from(rows, { chunkSize: 5000 }), ({ n }) => n % 2 === 1)
  yield* expectSpilled
  expect(JSON.stringify(yield* DTable.toRows(odd))).toBe(JSON.stringify(rows.filter(({ n }) => n % 2 === 1)))
})

onEveryTransport(
  "partitions and tables that are larger than the limit give the same answers",
  function* () {
    for (const story of [partitions, table]) yield* Effect.scoped(story)
  },
  { workers: 1, memoryLimit: LIMIT },
)
