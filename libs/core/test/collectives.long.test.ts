import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect, Fiber } from "effect"
import { Channel, Cluster, Collective, Task, WorkerLost } from "tutti"
import { expect, onTestFinished } from "vitest"
import { failure, onIsolatedTransports } from "../../runtime/test/harness.ts"
import { allowWarnings } from "../../runtime/test/warnings.ts"
import { delegate, member, unattended } from "./modules/collectives.js"

/** Only a failing test waits this long. */
const MAX_BLOCKED_MILLIS = 30_000

const together = (effects) => Effect.all(effects, { concurrency: "unbounded" })

onIsolatedTransports(
  "a member's death fails the others with its name, in whichever round it comes",
  function* () {
    allowWarnings(/exit/)
    const cases = [
      { victim: 2, rounds: 2, message: "has lost rank 2 with worker" },
      { victim: 0, rounds: 1, message: "has lost rank 0 with worker" },
      { victim: 1, rounds: 0, message: "which had been given it", isDelegated: true },
    ]
    for (const { victim, rounds, message, isDelegated } of cases) {
      const [[on], group] = [yield* Cluster.add(1), yield* Collective.make(3)]
      const input = { group, rank: victim, rounds, mishap: "exit" }
      const dies = isDelegated
        ? Task.call(delegate, { ...input, on }, { on: 2 })
        : Effect.ignore(Task.call(member, input, { on }))
      const others = [0, 1, 2]
        .filter((rank) => rank !== victim)
        .map((rank, at) => failure(WorkerLost, Task.call(member, { group, rank, rounds: 5 }, { on: 2 + at })))
      const [, ...errors] = yield* together([dies, ...others])
      for (const error of errors) expect(error).toMatchObject({ worker: on, message: expect.stringContaining(message) })
    }
  },
  {},
)

onIsolatedTransports("rounds go on while the controller reads nothing", function* () {
  const folder = mkdtempSync(join(tmpdir(), "tutti-collective-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const [go, done] = [join(folder, "go"), join(folder, "done")]
  const [group, events] = [yield* Collective.make(2), yield* Channel.make()]
  const members = yield* Effect.forkChild(
    together([0, 1].map((rank) => Task.call(unattended, { group, rank, events, go, done }, { on: 2 + rank }))),
  )
  yield* Effect.replicateEffect(Channel.take(events), 2)
  // The answers to their puts have arrived once these return.
  yield* Task.everywhere(() => {}, undefined)

  writeFileSync(go, "")
  const idle = new Int32Array(new SharedArrayBuffer(4))
  for (let millis = 0; millis < MAX_BLOCKED_MILLIS && !existsSync(done); millis++) Atomics.wait(idle, 0, 0, 1)
  expect(existsSync(done)).toBe(true)
  expect(yield* Fiber.join(members)).toEqual([40, 40])
})
