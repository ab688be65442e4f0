/** What goes on while worker 2 computes for an hour. */
import { Duration, Effect } from "effect"
import { Actor, Task } from "tutti"
import { expect, test } from "vitest"
import { Busy, keepOpen, Reporter, sizeOf, stay } from "./busyPeerTasks.ts"
import { warningsOf } from "./warningsOf.ts"

const besideBusy = (from, program) =>
  warningsOf({ workers: 2 }, function* () {
    const busy = yield* Actor.spawn(Busy, undefined, { on: 2 })
    const reporter = yield* Actor.spawn(Reporter, { busy, from }, { on: 3, restart: { max: 1, within: "1 minute" } })
    yield* reporter.ask.report()
    yield* Task.spawn(stay, null, { on: 3 })
    yield* Task.spawn(keepOpen, busy, { on: 3 })
    yield* Effect.sleep("1 second")
    yield* Effect.timeout(
      Effect.gen(() => program(reporter)),
      "1 minute",
    )
  })

test.each(["a timer", "a fiber"])("%s that tells the busy actor keeps its pace", (from) =>
  besideBusy(from, function* (reporter) {
    const before = yield* reporter.ask.reports()
    yield* Effect.sleep("4 seconds")
    expect((yield* reporter.ask.reports()) - before).toBeGreaterThan(35)
  }),
)

test.each(["tell", "ask"])("an ask is answered behind a %s whose handler told the busy actor", (verb) =>
  besideBusy("nothing", function* (reporter) {
    yield* Effect.forkScoped(reporter[verb].report())
    yield* Effect.sleep("1 second")
    expect(yield* reporter.ask.reports()).toBe(2)
  }),
)

test.each([300_000, 3_000_000])("calls with inputs of %i bytes go to the worker that is free", (bytes) =>
  besideBusy("nothing", function* () {
    const calls = Effect.replicateEffect(Task.call(sizeOf, new Uint8Array(bytes)), 4, { concurrency: "unbounded" })
    expect(yield* calls).toEqual(Array(4).fill(bytes))
  }),
)

test("an actor's reply waits for what an earlier handler told, but only briefly and only once", () =>
  besideBusy("nothing", function* (reporter) {
    yield* reporter.tell.report()
    const waits = yield* Effect.replicateEffect(Effect.timed(reporter.ask.flush()), 2)
    const [first, second] = waits.map(([time]) => Duration.toMillis(time))
    expect(first).toBeGreaterThanOrEqual(250)
    expect(first).toBeLessThan(500)
    expect(second).toBeLessThan(100)
  }))
