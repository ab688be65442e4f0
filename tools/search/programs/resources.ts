/** Calls, maps and actors that hold resources. No host may ever be overbooked. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Actor, Cluster, Future, Parallel, Task, type WorkerId } from "tutti"
import { TestCluster } from "tutti/testing"
import { CurrentSimulation } from "../../../libs/testing/dist/simulation/Simulation.js"
import { CurrentThread, type Thread } from "../../../libs/testing/dist/simulation/Thread.js"
import { Dice } from "../Dice.ts"
import { SILENCE_MILLIS } from "../hardships.ts"
import { attempt, type Journal, journal, together } from "../Journal.ts"
import { impatiently, someWorker } from "./work.ts"

export const HOST_RESOURCES = { gpus: 2, licences: 3, seats: 1 }

type Demand = Partial<typeof HOST_RESOURCES>

const ALL_GPUS = { gpus: HOST_RESOURCES.gpus }

const DEMANDS: ReadonlyArray<Demand> = [
  { gpus: 1 },
  { gpus: 2 },
  { gpus: 0.5 },
  { licences: 2 },
  { gpus: 1, licences: 1 },
]

interface Holder {
  readonly host: unknown
  readonly thread: Thread
  /** What it takes of each resource and of each device. */
  readonly takes: ReadonlyMap<string, number>
}

const holdersByRun = new WeakMap<Journal, Set<Holder>>()

/** Counts a body against its host until the scope closes. One whose thread has died holds nothing. */
const hold = Effect.fnUntraced(function* (demand: Demand, gpus: ReadonlyArray<string>) {
  const holders = holdersByRun.get(journal) ?? new Set()
  holdersByRun.set(journal, holders)
  const worker = yield* Cluster.self
  const shares = gpus.map((name) => [`GPU ${name}`, Math.min(1, demand.gpus!)] as const)
  const holder: Holder = {
    host: (yield* CurrentSimulation)!.homes.get(worker),
    thread: (yield* CurrentThread)!,
    takes: new Map([...Object.entries(demand), ...shares]),
  }
  yield* Effect.acquireRelease(
    Effect.sync(() => holders.add(holder)),
    () => Effect.sync(() => holders.delete(holder)),
  )
  journal.check(gpus.length === Math.ceil(demand.gpus ?? 0), () => `Work that needs ${demand.gpus} GPUs got [${gpus}].`)
  const neighbours = [...holders].filter(({ host, thread }) => host === holder.host && !thread.isDead)
  for (const name of holder.takes.keys()) {
    const used = neighbours.reduce((sum, { takes }) => sum + (takes.get(name) ?? 0), 0)
    const limit = HOST_RESOURCES[name as keyof Demand] ?? 1
    journal.check(used <= limit, () => `The host of worker ${worker} is overbooked: ${used} of ${limit} for ${name}.`)
  }
})

interface Stint {
  readonly demand: Demand
  readonly computes: number
  readonly sleeps: number
}

const stint = (dice: Dice, demand = dice.pick(DEMANDS)): Stint => ({
  demand,
  computes: dice.chance(0.3) ? dice.millis(200) : 0,
  sleeps: dice.chance(0.7) ? dice.millis(400) : 0,
})

/** It takes no notice of an interruption, so its resources must outlast its caller's interest, and its caller. */
const holding = Task.make("search/holding", ({ demand, computes, sleeps }: Stint, { gpus }) =>
  Effect.uninterruptible(
    Effect.gen(function* () {
      yield* hold(demand, gpus)
      if (computes > 0) yield* TestCluster.compute(computes)
      if (sleeps > 0) yield* Effect.sleep(sleeps)
    }),
  ),
)

const SEAT = { seats: 1 }

/** Holds its host's only seat, and waits for work that needs other resources, and for work that needs that seat. */
const nesting = Task.make("search/nesting", { resources: SEAT }, (inner: Stint, { worker }) =>
  Effect.gen(function* () {
    yield* hold(SEAT, [])
    yield* attempt("a nested call", Task.call(holding, inner, { resources: inner.demand }))
    const own = Task.call(holding, { ...inner, demand: SEAT }, { resources: SEAT, on: worker })
    const refused = Effect.matchEffect(own, {
      onSuccess: () => Effect.sync(() => journal.violations.push("A nested call got the seat of its caller.")),
      onFailure: (error) => (error._tag === "InvalidValue" ? Effect.void : Effect.fail(error)),
    })
    yield* attempt("a call that waits for its caller", refused, { isTied: true })
  }),
)

/** Needs every GPU of its host, and reads a future whose task may need one. */
const reading = Task.make("search/reading-stage", { resources: ALL_GPUS }, (future: Future.Future<void>, { gpus }) =>
  Effect.andThen(hold(ALL_GPUS, gpus), Future.get(future)),
)

const Holding = Actor.make("search/holder", (demand: Demand, { gpus }) =>
  Effect.as(hold(demand, gpus), { rest: (millis: number) => Effect.sleep(millis) }),
)

const call = Effect.fnUntraced(function* (dice: Dice) {
  const input = stint(dice)
  const on = dice.chance(0.2) ? yield* someWorker(dice) : "any"
  const options = { on, resources: input.demand, priority: dice.pick([0, 0, 1]), retries: dice.pick([0, 2]) } as const
  yield* attempt("a call with resources", impatiently(dice, Task.call(holding, input, options)), {
    isTied: on !== "any",
  })
})

const map = (dice: Dice) => {
  const resources = dice.pick(DEMANDS)
  const items = dice.some(1, 6, () => stint(dice, resources))
  return attempt("a map with resources", impatiently(dice, Parallel.forEach(items, holding, { resources, retries: 1 })))
}

const actor = (dice: Dice) => {
  const resources = dice.pick(DEMANDS)
  const spawned = Actor.spawn(Holding, resources, { resources, restart: { max: 3, within: "1 minute" } })
  const life = Effect.scoped(Effect.flatMap(spawned, (ref) => ref.ask.rest(dice.millis(300))))
  return attempt("an actor with resources", impatiently(dice, life), { also: ["ActorStopped"] })
}

const stages = (dice: Dice) => {
  const input = stint(dice)
  const first = Task.spawn(holding, input, { resources: input.demand, retries: 1 })
  const both = Effect.flatMap(first, (future) => Task.call(reading, future, { priority: 1, retries: 1 }))
  return attempt("two stages with resources", impatiently(dice, Effect.scoped(both)))
}

/** Holds every GPU of its host for longer than it takes to notice a loss, and lists that it has begun. */
const staying = Task.make("search/staying", { resources: ALL_GPUS }, (key: number, { gpus, worker }) =>
  Effect.uninterruptible(
    Effect.gen(function* () {
      yield* hold(ALL_GPUS, gpus)
      journal.list(key).push(worker)
      yield* Effect.sleep(2 * SILENCE_MILLIS)
    }),
  ),
)

const claiming = Task.make("search/claiming", ([key, on]: [number, WorkerId]) =>
  Task.call(staying, key, { on, priority: 2 }),
)

/** The caller of a holder dies while a rival waits. Chance alone seldom brings those three together. */
const orphan = Effect.fnUntraced(function* (dice: Dice) {
  const [key, on] = [journal.key(), yield* someWorker(dice)]
  const others = (yield* Cluster.workers).filter(({ id }) => id !== on)
  if (journal.severity !== "deadly" || others.length === 0 || journal.stall) return
  const caller = dice.pick(others).id
  const killAndRival = Effect.gen(function* () {
    for (let left = 50; left > 0 && journal.list(key).length === 0; left--) yield* Effect.sleep(50)
    journal.note(`FAULT: kills the caller of a holder (node ${caller})`)
    yield* TestCluster.kill(caller)
    const rival = Task.call(holding, stint(dice, ALL_GPUS), { resources: ALL_GPUS, on })
    yield* attempt("a rival of an orphan", rival, { isTied: true })
  })
  yield* together<unknown, never, Cluster.Cluster>([
    attempt("a call that loses its caller", Task.call(claiming, [key, on], { on: caller }), { isTied: true }),
    killAndRival,
  ])
})

/** Holds every GPU of its host, and only then learns which future to read. */
const readingLate = Task.make(
  "search/reading-late",
  { resources: ALL_GPUS },
  (box: Future.Future<Future.Future<void>>, { gpus }) =>
    Effect.andThen(hold(ALL_GPUS, gpus), Effect.flatMap(Future.get(box), Future.get)),
)

/** More calls than any run has. */
const ROOMY_QUEUE = 1000

/** The reader may be refused, but it may not hang, and the future's task must run. */
const lateStages = Effect.fnUntraced(function* (dice: Dice) {
  // In a short queue the spawn would wait for room behind calls that need the reader's GPUs, and the box stay empty.
  if ((yield* CurrentSimulation)!.settings.workerSettings.limits.queuedCalls < ROOMY_QUEUE) return
  const [input, on] = [stint(dice), yield* someWorker(dice)]
  const both = Effect.gen(function* () {
    const box = yield* Future.make<Future.Future<void>>()
    const reader = Effect.catchTag(Task.call(readingLate, box, { on }), "InvalidValue", () => Effect.void)
    const reading = yield* Effect.forkChild(attempt("a late reader", reader, { isTied: true }))
    yield* Effect.sleep(dice.millis(200))
    const future = yield* Task.spawn(holding, input, { resources: input.demand, on })
    yield* Future.complete(box, future as Future.Future<void>)
    yield* Effect.andThen(Fiber.join(reading), Future.get(future))
  })
  yield* attempt("a future with a late reader", Effect.scoped(both), { isTied: true })
})

const nest = (dice: Dice) => attempt("a call that nests", impatiently(dice, Task.call(nesting, stint(dice))))

export const resources = Effect.gen(function* () {
  const dice = yield* Dice.here
  const one = Effect.fnUntraced(function* () {
    if (dice.chance(0.5)) yield* Effect.sleep(dice.millis(200))
    yield* dice.pick([call, call, call, map, actor, nest, stages, lateStages, orphan, orphan])(dice)
  })
  yield* together(dice.some(2, 10, one))
})
