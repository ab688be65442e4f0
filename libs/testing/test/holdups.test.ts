/** Warnings of waits that may never end. They come late, so the clock is a simulated one. */
import { Effect, Logger } from "effect"
import { Actor, Channel, Future, RemoteRef, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { askBack, explode, Looper, nap, take } from "./holdupTasks.ts"

const warningsInAnHour = (program): Promise<Array<string>> => {
  const warnings: Array<string> = []
  return Effect.gen(program).pipe(
    Effect.forkScoped,
    Effect.andThen(Effect.sleep("1 hour")),
    Effect.map(() => [...warnings]),
    Effect.scoped,
    Effect.provide(TestCluster.layer({ workers: 2 })),
    Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(String(message)))])),
    Effect.runPromise,
  )
}

test("work on a reference that waits for it through a channel gets one warning", async () => {
  const warnings = await warningsInAnHour(function* () {
    const [ref, channel] = [yield* RemoteRef.make(0, { on: 2 }), yield* Channel.make()]
    yield* Effect.forkScoped(RemoteRef.use(ref, ([, channel]) => channel.take(), { input: channel }))
    yield* Effect.sleep("1 second")
    yield* RemoteRef.set(ref, 1)
    yield* Channel.put(channel, 1)
  })
  expect(warnings).toEqual([expect.stringMatching(/on a reference has run for over 30 s.*"RemoteRef.set" from node/)])
})

test("entities whose async handler holds up an ask get one warning among them on each worker", async () => {
  const warnings = await warningsInAnHour(function* () {
    const entities = Array.from({ length: 20 }, (_, key) => Actor.entity(Looper, String(key)))
    for (const entity of entities) yield* entity.tell.hang()
    yield* Effect.forEach(entities, (entity) => Task.call(askBack, entity), { concurrency: "unbounded" })
  })
  expect(warnings).toEqual(Array(2).fill(expect.stringContaining('.hang" has run for over 30 s')))
})

test("a failure is a warning while Future.all waits for a task that needs the failed one", async () => {
  const warnings = await warningsInAnHour(function* () {
    const channel = yield* Channel.make()
    yield* Future.all([yield* Task.spawn(explode, channel), yield* Task.spawn(take, channel)])
  })
  expect(warnings).toEqual([expect.stringMatching(/still waits for the rest.*Channel.bind.*boom/s)])
})

test("a queue that moves, and long work that holds up only tells, get none", async () => {
  const warnings = await warningsInAnHour(function* () {
    const [ref, actor] = [yield* RemoteRef.make(0, { on: 2 }), yield* Actor.spawn(Looper, undefined)]
    yield* Effect.replicateEffect(RemoteRef.use(ref, nap), 10, { concurrency: "unbounded" })
    yield* Effect.replicateEffect(actor.ask.nap(20_000), 10, { concurrency: "unbounded" })
    yield* Effect.replicateEffect(actor.tell.nap(300_000), 2)
    yield* Effect.sleep("15 minutes")
  })
  expect(warnings).toEqual([])
})
