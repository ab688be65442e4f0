/** Graphs of tasks whose results stay on the workers. peers/bench_dask.py does the same. */
import * as Effect from "effect/Effect"
import { Cluster, Future, Task, Tutti } from "tutti"
import { check, chosen, report, reportAlso, scaled, stopwatch } from "./protocol.ts"
import { megabytesOf } from "./usage.ts"

const CHAINS = 4
const STAGES = 8
const LENGTH = scaled(12_500_000)
const TOTAL_BYTES = CHAINS * STAGES * 8 * LENGTH

/** Each of the two workers makes four times this. */
const MEMORY_LIMIT = TOTAL_BYTES / 2 / 4

const LEAVES = 2 ** Math.round(Math.log2(scaled(65_536)))

type Numbers = Future.Future<Float64Array, unknown>

const first = Task.make("first", { recompute: true }, (length: number) => new Float64Array(length).fill(1))

const next = Task.make("next", { recompute: true }, async (input: Numbers) => {
  const numbers = await input.get()
  const result = new Float64Array(numbers.length)
  for (let at = 0; at < numbers.length; at++) result[at] = numbers[at]! + 1
  return result
})

const last = Task.make("last", async (input: Numbers) => (await input.get()).at(-1))

const leaf = Task.make("leaf", (n: number) => n)

const add = Task.make(
  "add",
  async ([left, right]: ReadonlyArray<Future.Future<number, unknown>>) => (await left!.get()) + (await right!.get()),
)

const chain = Effect.fnUntraced(function* (length: number) {
  let stage: Numbers = yield* Task.spawn(first, length)
  for (let made = 1; made < STAGES; made++) stage = yield* Task.spawn(next, stage)
  return yield* Task.spawn(last, stage)
})

/** Every stage is kept to the end. It gives the seconds. */
const chains = Effect.fnUntraced(function* (length: number) {
  const elapsed = stopwatch()
  const ends = yield* Future.all(yield* Effect.replicateEffect(chain(length), CHAINS))
  check(
    ends.every((end) => end === STAGES),
    "the ends of the chains",
  )
  return elapsed()
}, Effect.scoped)

const tree = Effect.fnUntraced(function* (leaves: number) {
  const elapsed = stopwatch()
  let level: Array<Future.Future<number, unknown>> = []
  for (let n = 0; n < leaves; n++) level.push(yield* Task.spawn(leaf, n))
  while (level.length > 1) {
    const below = level
    level = []
    for (let at = 0; at < below.length; at += 2) level.push(yield* Task.spawn(add, below.slice(at, at + 2)))
  }
  check((yield* Future.get(level[0]!)) === (leaves * (leaves - 1)) / 2, "the sum of the tree")
  return elapsed()
}, Effect.scoped)

/** Runs small chains first, and then the large ones. It gives their seconds, and the growth of each process at its peak. */
const measuredChains = Effect.gen(function* () {
  yield* chains(10_000)
  const pids = [process.pid, ...(yield* Cluster.workers).map(({ pid }) => pid)]
  const idle = pids.map((pid) => megabytesOf(pid, "VmRSS"))
  const seconds = yield* chains(LENGTH)
  const [controller = 0, ...workers] = pids.map((pid, at) => megabytesOf(pid, "VmHWM") - idle[at]!)
  return { seconds, controller, worker: Math.max(...workers) }
})

const inMemory = Effect.gen(function* () {
  const { seconds, controller } = yield* measuredChains
  const fetched = (yield* Cluster.stats).nodes.reduce((sum, { fetchedBytes = 0 }) => sum + fetchedBytes, 0)
  reportAlso("chains", seconds)
  reportAlso("moved", (100 * fetched) / TOTAL_BYTES)
  reportAlso("controller", controller)
})

const spilling = Effect.map(measuredChains, ({ seconds, worker }) => {
  reportAlso("spilling", seconds)
  reportAlso("peak", (worker * 1e6) / MEMORY_LIMIT)
})

const reduction = Effect.map(Effect.andThen(tree(1024), tree(LEAVES)), report)

const program = Effect.suspend(() =>
  chosen<Effect.Effect<void, unknown, Cluster.Cluster>>({
    chains: inMemory,
    moved: inMemory,
    controller: inMemory,
    spilling,
    peak: spilling,
    tree: reduction,
  }),
)

const spills = ["spilling", "peak"].includes(process.argv.at(-1)!)

Tutti.runMain(program, { threads: 1, memoryLimit: spills ? MEMORY_LIMIT : 2 * TOTAL_BYTES })
