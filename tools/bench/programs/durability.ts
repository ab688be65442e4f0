/** Durable writes to each store, and the cost of a checkpoint. */
import { closeSync, fdatasyncSync, openSync, writeSync } from "node:fs"
import { join } from "node:path"
import { isMainThread } from "node:worker_threads"
import * as Effect from "effect/Effect"
import { Actor, Parallel, Task, Tutti } from "tutti"
import { check, chosen, report, scaled, stopwatch, Turns } from "./protocol.ts"
import { scratch, storeIn } from "./scratch.ts"
import { MEASURE_MILLIS, numbers, spin, WARM_UP_MILLIS } from "./work.ts"

const Counter = Actor.make("bench.counter", (_key: string) =>
  Effect.map(Actor.state(0), (count) => ({ add: () => count.update((n) => n + 1) })),
)

const busy = Task.make("bench.busy", spin)

const writes = (entities: number) => (dir: string) => {
  const counts = numbers(entities).map(() => 0)
  const rate = Effect.fnUntraced(function* (millis: number) {
    const elapsed = stopwatch()
    let written = 0
    const write = Effect.fnUntraced(function* (at: number) {
      const counter = Actor.entity(Counter, String(at))
      do {
        check((yield* counter.ask.add()) === ++counts[at]!, "the count")
        written++
      } while (elapsed() < scaled(millis) / 1000)
    })
    yield* Effect.forEach(numbers(entities), write, { concurrency: "unbounded" })
    return written / elapsed()
  })
  const measured = Effect.andThen(rate(WARM_UP_MILLIS), rate(MEASURE_MILLIS))
  return Effect.provide(measured, Tutti.layer({ store: storeIn(dir) }))
}

const claims = (dir: string) => {
  const keys = numbers(scaled(4000))
  const rate = Effect.fnUntraced(function* (expected: number) {
    const add = (at: number) => Actor.entity(Counter, String(at)).ask.add()
    yield* Effect.forEach([-1, -2, -3, -4], add)
    const elapsed = stopwatch()
    const counts = yield* Effect.forEach(keys, add, { concurrency: 100 })
    check(
      counts.every((count) => count === expected),
      "the counts",
    )
    return keys.length / elapsed()
  })
  const run = (expected: number) => Effect.provide(rate(expected), Tutti.layer({ store: storeIn(dir) }))
  return Effect.andThen(run(1), run(2))
}

const bareSyncs = (dir: string) =>
  Effect.sync(() => {
    const file = openSync(join(dir, "log"), "a")
    const turns = new Turns(MEASURE_MILLIS)
    while (turns.next()) {
      writeSync(file, `${turns.taken}\n`)
      fdatasyncSync(file)
    }
    closeSync(file)
    return turns.perSecond
  })

const map = (isCheckpointed: boolean) => (dir: string) => {
  const rate = Effect.fnUntraced(function* (count: number, name: string) {
    const items = numbers(scaled(count)).map(() => 1)
    const elapsed = stopwatch()
    const results = yield* Parallel.map(items, busy, isCheckpointed ? { checkpoint: join(dir, name) } : {})
    check(results.length === items.length && results.every((it) => it === 1), "the items")
    return items.length / elapsed()
  })
  return Effect.provide(Effect.andThen(rate(500, "warm-up"), rate(4000, "measured")), Tutti.layer())
}

const measure = (dir: string) =>
  chosen<(dir: string) => Effect.Effect<number, unknown>>({
    "bare-sync": bareSyncs,
    "one-entity": writes(1),
    "100-entities": writes(100),
    claims,
    map: map(false),
    checkpointed: map(true),
  })(dir)

if (isMainThread) report(await Effect.runPromise(Effect.scoped(Effect.flatMap(scratch, measure))))
