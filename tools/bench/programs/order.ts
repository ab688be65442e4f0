import * as Effect from "effect/Effect"
import { Parallel, Task, Tutti } from "tutti"
import { check, chosen, report, reportAlso, scaled, stopwatch } from "./protocol.ts"
import { cpuSeconds } from "./usage.ts"
import { numbers } from "./work.ts"

const BACKLOG = Math.max(500, scaled(10_000))
const CALL_MILLIS = 20
const TRIES = 9

/** All the processes of a machine read the same clock. */
const now = (): number => Number(process.hrtime.bigint()) / 1e6

/** Holds its worker as a computation would, and says when it began. */
const block = (millis: number): number => {
  const began = now()
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)
  return began
}

const slow = Task.make("slow", block)
const quick = Task.make("quick", block)
const increment = Task.make("increment", (n: number) => n + 1)

const median = (figures: ReadonlyArray<number>): number => figures.toSorted((a, b) => a - b)[figures.length >> 1]!

/** Queues the backlog, and gives the list of the times at which its calls have begun. */
const behindBacklog = Effect.gen(function* () {
  const starts: Array<number> = []
  yield* Task.everywhere(quick, 0)
  const one = Effect.map(Task.call(slow, CALL_MILLIS), (began) => starts.push(began))
  yield* Effect.forkChild(Effect.forEach(numbers(BACKLOG), () => one, { concurrency: "unbounded" }))
  yield* Effect.sleep(300)
  return starts
})

const urgent = Effect.gen(function* () {
  const starts = yield* behindBacklog
  const waits = yield* Effect.forEach(numbers(TRIES), (turn) =>
    Effect.gen(function* () {
      const from = now()
      const until = yield* Task.call(slow, 0, { priority: 1 })
      // Long enough for the calls that overtook it to end, and for the next try to come at another point of a call.
      yield* Effect.sleep(3 * CALL_MILLIS + 2 * turn)
      return { millis: until - from, overtakers: starts.filter((at) => at > from && at < until).length }
    }),
  )
  check(starts.length < BACKLOG, "the backlog, which has run out")
  return { millis: median(waits.map((it) => it.millis)), overtakers: median(waits.map((it) => it.overtakers)) }
})

const smallJob = Effect.gen(function* () {
  yield* behindBacklog
  const elapsed = stopwatch()
  yield* Parallel.map([5, 5, 5, 5], quick)
  report(1000 * elapsed())
})

const cpuOfCalls = Effect.fnUntraced(function* (count: number, options?: Task.CallOptions) {
  const calls = Effect.forEach(numbers(count), (n) => Task.call(increment, n, options), { concurrency: 1000 })
  yield* calls
  const before = cpuSeconds()
  const results = yield* calls
  report((1e6 * (cpuSeconds() - before)) / count)
  check(
    results.every((n, at) => n === at + 1),
    "the results of the calls",
  )
})

Tutti.runMain(
  Effect.suspend(() =>
    chosen({
      urgent: Effect.map(urgent, ({ millis, overtakers }) => {
        report(millis)
        reportAlso("overtakers", overtakers)
      }),
      overtakers: Effect.map(urgent, ({ overtakers }) => report(overtakers)),
      "small-job": smallJob,
      plain: cpuOfCalls(scaled(300_000)),
      granted: cpuOfCalls(scaled(10_000), { resources: { slots: 1 } }),
    }),
  ),
  { resources: { slots: 8 } },
)
