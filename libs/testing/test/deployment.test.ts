/** Programs that follow each other on one simulated store. */
import { Clock, Duration, Effect, Fiber, Layer, Logger, Option, Random } from "effect"
import { Actor, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { expect, test } from "vitest"
import { quietLogger } from "../../runtime/test/warnings.ts"
import { Account, convert, finalized, pullThePlug, Rate } from "./deploymentActors.ts"
import { simulate } from "./simulate.ts"

const DAY = Duration.toMillis("1 day")

const deployed = (options, story) =>
  Effect.gen(story).pipe(
    Effect.provide(TestCluster.deployment(options)),
    Effect.provide(Logger.layer([quietLogger])),
    Effect.runPromise,
  )

const deposit = (key, amount) => Actor.entity(Account, key).ask.deposit(amount)

test("each program finds what the last one stored, after an orderly end and a downtime", () =>
  deployed({ workers: 2 }, function* () {
    expect(yield* TestCluster.run(deposit("orderly", 1))).toEqual(Option.some(1))
    expect(finalized).toContain("orderly")
    yield* Effect.sleep("30 days")
    expect(yield* TestCluster.run(deposit("orderly", 2), { workers: 5 })).toEqual(Option.some(3))
    const [now, balance] = Option.getOrThrow(
      yield* TestCluster.run(Effect.all([Clock.currentTimeMillis, deposit("orderly", 4)]), { workers: 0 }),
    )
    expect([Math.floor(now / DAY), balance]).toEqual([30, 7])
  }))

test.each([
  ["itself", TestCluster.killProgram],
  ["a task", Task.call(pullThePlug, undefined)],
])("a program that is killed by %s runs no finalizer, and writes no more", (key, kill) =>
  deployed({ workers: 2, network: { loss: 0.01 } }, function* () {
    const program = Effect.gen(function* () {
      yield* Effect.addFinalizer(() => Effect.sync(() => finalized.push(key)))
      yield* Actor.entity(Account, key).tell.depositForEver()
      yield* Effect.sleep("3.5 seconds")
      yield* kill
      finalized.push(key)
    })
    expect(yield* TestCluster.run(program)).toEqual(Option.none())
    yield* Effect.sleep("365 days")
    expect(finalized).not.toContain(key)
    expect(yield* TestCluster.run(deposit(key, 0))).toEqual(Option.some(3))
  }),
)

test("a run fails as its program does, and closes in order when it is interrupted", () =>
  deployed({ workers: 1 }, function* () {
    expect(yield* Effect.flip(TestCluster.run(Effect.fail("no")))).toBe("no")
    const running = yield* Effect.forkChild(TestCluster.run(Effect.andThen(deposit("interrupted", 1), Effect.never)))
    yield* Effect.sleep("1 minute")
    yield* Fiber.interrupt(running)
    expect(finalized).toContain("interrupted")
  }))

test("a seed repeats all the runs, and no run repeats the one before", async () => {
  const draws = () =>
    deployed({ workers: 1, seed: 3 }, function* () {
      return yield* Effect.replicateEffect(Effect.map(TestCluster.run(Random.next), Option.getOrThrow), 3)
    })
  const first = await draws()
  expect(new Set(first).size).toBe(3)
  expect(await draws()).toEqual(first)
})

test("a program that nothing outlives cannot be killed", () =>
  expect(
    simulate({ workers: 1 }, function* () {
      yield* TestCluster.killProgram
    }),
  ).rejects.toThrow(/Start it with TestCluster.run/))

test("the wall clock jumps, and timers take no notice", () =>
  deployed({ workers: 1 }, function* () {
    const days = (millis) => Math.round(millis / DAY)
    yield* TestCluster.setClock("forwards", "10 days")
    yield* TestCluster.run(
      Effect.gen(function* () {
        const sleeper = yield* Effect.forkChild(Effect.sleep("2 days"), { startImmediately: true })
        yield* TestCluster.setClock("back", "3 days")
        expect(days(yield* Clock.currentTimeMillis)).toBe(7)
        yield* Fiber.join(sleeper)
        expect(days(yield* Clock.currentTimeMillis)).toBe(9)
        expect(days(Number(yield* Clock.monotonicTimeNanos) / 1e6)).toBe(2)
      }),
    )
  }))

test("a year with a message each day passes in moments", () =>
  simulate({ workers: 3 }, function* () {
    const spawned = yield* Actor.spawn(Account, "spawned", { name: "spawned" })
    for (let day = 1; day <= 365; day++) {
      yield* Effect.sleep("1 day")
      expect(yield* deposit("daily", 1)).toBe(day)
    }
    expect(yield* spawned.ask.deposit(1)).toBe(1)
  }))

test("a test replaces the layer of a task", () =>
  simulate({ workers: 1, layers: [[convert, Layer.succeed(Rate, 10)]] }, function* () {
    expect(yield* Task.call(convert, 3)).toBe(30)
  }))

test.each([
  [[[pullThePlug, Layer.empty]], /"deployment\/pull-the-plug", whose definition has no `layer`/],
  [[convert], /layers\[0] must be a pair/],
])("a replacement that could have no effect is refused", (layers, problem) =>
  expect(Effect.runPromise(Effect.provide(Effect.void, TestCluster.layer({ workers: 1, layers })))).rejects.toThrow(
    problem,
  ),
)
