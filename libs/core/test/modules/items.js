import { Effect } from "effect"
import { Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"

/** What the items of a simulated map have done. Its workers share this module with the test. */
export const seen = { begun: [], running: 0, mostRunning: 0 }

export const forget = () => Object.assign(seen, { begun: [], running: 0, mostRunning: 0 })

/** Each computes for as many milliseconds as its item says, and gives its worker. `async` waits for a negative one. */
export const computingBodies = {
  plain: Task.make("items/plain", (millis, { run, worker }) => {
    if (millis > 0) void run(TestCluster.compute(millis))
    return worker
  }),
  async: Task.make("items/async", async (millis, { run, worker }) => {
    await (millis < 0 ? run(Effect.sleep(-millis)) : Promise.resolve())
    if (millis > 0) await run(TestCluster.compute(millis))
    return worker
  }),
  effect: Task.make("items/effect", (millis, { worker }) =>
    Effect.as(millis > 0 ? TestCluster.compute(millis) : Effect.void, worker),
  ),
}

export const waiting = Task.make("items/waiting", ({ key, millis = 0, kills = false }) =>
  Effect.gen(function* () {
    seen.begun.push(key)
    seen.mostRunning = Math.max(seen.mostRunning, ++seen.running)
    if (millis > 0) yield* Effect.sleep(millis)
    if (kills) yield* Effect.andThen(TestCluster.kill(yield* Cluster.self), Effect.never)
    seen.running--
    return key
  }),
)

export const bytes = Task.make("items/bytes", (length) => (length > 0 ? new Uint8Array(length) : 0))

export const lengthOf = Task.make("items/lengthOf", (item) => item.length ?? 0)
