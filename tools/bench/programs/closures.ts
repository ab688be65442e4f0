/** Functions beside named tasks. The two take short turns in one process, since they differ by less than two runs do. */
import * as Effect from "effect/Effect"
import { type Cluster, Parallel, Task, Tutti, type Work } from "tutti"
import { check, chosen, report, Samples, scaled, Turns } from "./protocol.ts"
import { perSecond, rate, timed } from "./timing.ts"
import { IN_FLIGHT, numbers } from "./work.ts"

const TURN_MILLIS = 250
const MAP_ITEMS = scaled(2_000_000)
const LARGE_BYTES = scaled(100_000_000)

type Pace = Effect.Effect<number, unknown, Cluster.Cluster>

const steps = 20
const weights = Array.from({ length: steps }, (_, step) => 1 / (step + 1))

const simulate = (seed: number, count: number): number => {
  let total = 0
  for (let step = 0; step < count; step++) total += weights[step]! * Math.sqrt(seed + step)
  return total
}

const square = Task.make("square", (n: number) => n * n)
const simulation = Task.make("simulation", (seed: number) => simulate(seed, steps))

/** The bytes of buffers that this thread holds. */
const held = Task.make("held", async () => {
  process.getBuiltinModule("node:v8").setFlagsFromString("--expose-gc")
  for (let round = 0; round < 3; round++) {
    await new Promise((later) => setTimeout(later, 100))
    process.getBuiltinModule("node:vm").runInNewContext("gc")()
  }
  return process.memoryUsage().arrayBuffers
})

/** In this order, a steady drift favours neither. */
const versus = (ours: Pace, named: Pace): Pace =>
  timed(
    Effect.fnUntraced(function* (millis) {
      const ratios = new Samples(4 * millis)
      while (!ratios.areEnough) {
        const [a, b, c, d] = [yield* named, yield* ours, yield* ours, yield* named]
        ratios.add((b + c) / (a + d))
      }
      return ratios.median
    }),
  )

const calls = (workFor: () => Work<number, number>): Pace =>
  Effect.gen(function* () {
    const turns = new Turns(TURN_MILLIS)
    const lane = Effect.gen(function* () {
      while (turns.next()) check((yield* Task.call(workFor(), 3)) === 9, "a reply")
    })
    yield* Effect.forEach(numbers(IN_FLIGHT), () => lane, { concurrency: "unbounded", discard: true })
    return turns.perSecond
  })

const map = (work: Work<number, number>): Pace =>
  perSecond(
    MAP_ITEMS,
    Effect.map(Parallel.map(Parallel.range(0, MAP_ITEMS), work), (results) =>
      check(results.at(-1) === simulate(MAP_ITEMS - 1, steps), "the last result"),
    ),
  )

/** Each copy counts its own uses, so a first use shows a new one. */
const largeCopies: Pace = Effect.gen(function* () {
  const large = new Int32Array(LARGE_BYTES >> 2)
  const uses = yield* Parallel.map(Parallel.range(0, 1000), () => ++large[0]!, { batchSize: 1 })
  return uses.filter((count) => count === 1).length / 2
})

/** Where a relay thread sends for the program, what that has yet to collect would count as the program's. */
const NODES = process.env.TUTTI_TRANSPORT === "threads" ? [1, 2, 3] : [2, 3]

const heldByAll = Effect.map(Task.everywhere(held, undefined, { on: NODES }), (all) => all.reduce((a, b) => a + b))

const largeKept: Pace = Effect.gen(function* () {
  const before = yield* heldByAll
  for (let round = 0; round < 5; round++) yield* largeCopies
  return Math.max(0, (yield* heldByAll) - before) / 1e6
})

Tutti.runMain(
  Effect.suspend(() =>
    chosen<Pace>({
      "plain-calls": versus(
        calls(() => (n) => n * n),
        calls(() => square),
      ),
      "closure-map": versus(
        map((seed) => simulate(seed, steps)),
        map(simulation),
      ),
      "closure-calls": rate(IN_FLIGHT, () => Task.call((n: number) => n * steps, 3)),
      "large-copies": largeCopies,
      "large-kept": largeKept,
    }),
  ).pipe(Effect.map(report)),
)
