/** The work on a replicated cluster. Only a plain ask may fail, and only with the loss of a worker. */
import assert from "node:assert/strict"
import { Effect, Stream } from "effect"
import { Actor, Cluster, Task } from "tutti"
import { transfer } from "../bank/Bank.ts"
import { entities, type Load, RETRIES, transfersBy } from "../loads.ts"
import { square } from "../tasks.ts"
import { report } from "../Workload.ts"

/** The build gives each release its own number, and so its own code. */
declare const RELEASE: number

/** Four programs send, and each write goes to three servers. */
const REST_MILLIS = 300

export const Counter = Actor.make("counter", { idle: "10 seconds" }, (_key: string) =>
  Effect.map(Actor.state(0), (count) => ({ add: () => count.update((n) => n + 1), count: () => count.get() })),
)

const release = Task.make("release", () => RELEASE)

/** They have no ids, so it is up to Tutti that each counts once. The tool hears of each, as this program may be killed. */
const durableAsks = (key: string): Load => ({
  mayBeLost: false,
  restMillis: REST_MILLIS,
  make: () => {
    let last = 0
    return Effect.gen(function* () {
      const count = yield* Actor.durable(Actor.entity(Counter, key)).ask.add()
      assert.equal(count, ++last, `Durable ask ${last} of ${key} was answered with ${count}.`)
      yield* report({ kind: "counted", key, count })
    })
  },
})

const calls: Load = {
  mayBeLost: false,
  restMillis: REST_MILLIS,
  make: (dice) =>
    Effect.gen(function* () {
      const n = dice.between(0, 1000)
      assert.equal(yield* Task.call(square, n, { retries: RETRIES }), n * n)
      assert.equal(
        yield* Task.call(release, undefined, { retries: RETRIES }),
        RELEASE,
        "A task ran other code than its caller's.",
      )
    }),
}

export const copyLoads = (key: string) => ({ "durable asks": durableAsks(key), calls })

export const clientLoads = {
  ...copyLoads("client"),
  "plain asks": { ...entities, restMillis: REST_MILLIS },
  transfers: transfersBy(transfer),
}

const ownIds = Stream.runForEach(Cluster.connectionChanges, ({ status }) =>
  status === "connected"
    ? Effect.flatMap(Cluster.self, (id) => report({ kind: "node", id, pid: process.pid }))
    : Effect.logInfo(`The connection is ${status}.`),
)

const workersIds = Stream.runForEach(Cluster.events, ({ worker: { id, pid } }) => report({ kind: "node", id, pid }))

/** Tells the tool of each id that this program has or sees. */
export const reportIds = Effect.forkScoped(Effect.all([ownIds, workersIds], { concurrency: "unbounded" }))
