import { Effect } from "effect"
import { Actor, Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { Collector, compute, echo } from "./linkTasks.ts"

const upTo = (count: number) => [...Array(count).keys()]

const chatter = Effect.forEach(upTo(20), (n) => Task.call(echo, n))

const run = (options, body) =>
  Effect.runPromise(
    Effect.provide(Effect.scoped(Effect.gen(body)), TestCluster.layer({ workers: 1, direct: true, ...options })),
  )

test("linked nodes go on talking while the broker is down", () =>
  run({}, function* () {
    yield* chatter
    yield* TestCluster.stopBroker
    expect(yield* chatter).toEqual(upTo(20))
    yield* TestCluster.heal
  }))

test("a linked worker that computes for an hour stays, and then gets all that was sent to it", () =>
  run({}, function* () {
    yield* chatter
    const collector = yield* Actor.spawn(Collector, undefined, { on: 2 })
    yield* Effect.forkChild(Task.call(compute, undefined))
    for (const n of upTo(50)) yield* Effect.delay(collector.tell.add(n), "1 minute")
    expect(yield* collector.ask.seen()).toEqual(upTo(50))
    expect(yield* Cluster.workers).toMatchObject([{ id: 2 }])
  }))

test.each([0.02, 0.2, 1])("where a share of %f of links and writes fail, messages arrive once and in order", (share) =>
  run({ network: { linkFailure: share, delay: { min: 0.1, max: 3 } } }, function* () {
    const collector = yield* Actor.spawn(Collector, undefined, { on: 2 })
    for (const n of upTo(2000)) yield* Effect.delay(collector.tell.add(n), 2)
    expect(yield* collector.ask.seen()).toEqual(upTo(2000))
  }),
)
