/** What depends on real workers: rows that cross between them, and their loss. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { InvalidValue, RemoteRef, Task, WorkerLost } from "tutti"
import { DTable } from "tutti/data"
import { afterAll, expect } from "vitest"
import { failure, onEveryTransport, onIsolatedTransports } from "../../../runtime/test/harness.ts"
import { expectWarnings, WORKER_LOST } from "../../../runtime/test/warnings.ts"
import { Negative, root } from "./work.ts"

const folder = mkdtempSync(join(tmpdir(), "tutti-table-"))
afterAll(() => rmSync(folder, { recursive: true }))

const rows = Array.from({ length: 30 }, (_, id) => ({ id, note: `line\n${id % 3}`, v: 20 - id }))
const file = join(folder, "rows.csv")
writeFileSync(file, `id,note,v\n${rows.map(({ id, note, v }) => `${id},"${note}",${v}\n`).join("")}`)
const read = DTable.readCsv<(typeof rows)[number]>(file, { blockSize: 128 })
const doubled = rows.map(({ id }) => ({ id, twice: 2 * id }))
const joined = rows.map((row) => ({ ...row, twice: 2 * row.id }))

onEveryTransport("a file is read, joined, sorted and summarized, and errors keep their classes", function* () {
  const table = yield* read
  const right = yield* DTable.from(doubled.toReversed(), { chunkSize: 7 })
  for (const broadcastCells of [0, 1000]) {
    expect(yield* DTable.toRows(yield* DTable.innerJoin(table, right, { on: "id", broadcastCells }))).toEqual(joined)
  }
  expect(yield* DTable.toRows(yield* DTable.sort(table, "v"))).toEqual(rows.toReversed())
  expect(yield* DTable.aggregate(yield* DTable.groupBy(table, "note"), { sum: ["sum", "id"] })).toEqual([
    { note: "line\n0", sum: 135 },
    { note: "line\n1", sum: 145 },
    { note: "line\n2", sum: 155 },
  ])
  yield* failure(Negative, DTable.toRows(yield* DTable.map(table, root)))
  yield* failure(DTable.InvalidFile, DTable.readCsv(join(folder, "absent.csv")))
  yield* failure(InvalidValue, RemoteRef.borrow(yield* RemoteRef.make(1, { on: 2 })))
})

onIsolatedTransports(
  "when a worker is lost, partitions from files are computed again, and others are named",
  function* () {
    expectWarnings(WORKER_LOST)
    const table = yield* read
    const kept = yield* DTable.persist(yield* DTable.map(table, ({ id }) => ({ id, twice: 2 * id })))
    const sorted = yield* DTable.sort(table, "v")
    const shuffled = yield* DTable.leftJoin(table, kept, { on: "id", broadcastCells: 0 })
    const inMemory = yield* DTable.from(rows, { chunkSize: 15, on: [2, 3] })
    yield* Effect.flip(Task.call(() => process.exit(1), undefined, { on: 3 }))

    expect(yield* DTable.toRows(yield* DTable.filter(kept, () => true))).toEqual(doubled)
    expect(yield* DTable.toRows(sorted)).toEqual(rows.toReversed())
    expect(yield* DTable.toRows(shuffled)).toEqual(joined)
    const lost = yield* failure(WorkerLost, DTable.toRows(inMemory))
    expect(lost.message).toContain(
      "Partition 1 of a table (15 rows) was lost with worker 3. It did not come from files",
    )
  },
  {},
)
