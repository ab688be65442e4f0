import { Clock, Effect, Random } from "effect"
import { Actor, Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"

export const whereAndWhen = Task.make("simulated/where", () =>
  Effect.gen(function* () {
    yield* Effect.sleep(10 * (yield* Random.next))
    yield* Effect.yieldNow
    return [yield* Cluster.self, String(yield* Clock.currentTimeNanos), yield* Random.nextInt]
  }),
)

export const where = Task.make("simulated/plain", (_, { worker }) => worker)

export const nap = Task.make("simulated/nap", (millis) => Effect.andThen(Effect.sleep(millis), Cluster.self))

export const crunch = Task.make("simulated/crunch", (millis) =>
  Effect.andThen(TestCluster.compute(millis), Cluster.self),
)

export const callOn = Task.make("simulated/call-on", (on) => Task.call(where, undefined, { on }))

export const callMany = Task.make("simulated/call-many", (delay) =>
  Effect.delay(Effect.all(Array(4).fill(Task.call(where, undefined)), { concurrency: "unbounded" }), delay),
)

export const callWithLargeInputs = Task.make("callWithLargeInputs", (delay: number = 0) =>
  Effect.delay(
    Effect.replicateEffect(
      Task.call((bytes: Uint8Array) => bytes.length, new Uint8Array(300_000)),
      2,
      { concurrency: 2 },
    ),
    delay,
  ),
)

/** Its first incarnation freezes its own host just as that is about to claim the state. */
export const Tally = Actor.make("simulated/tally", (_key: string) =>
  Effect.gen(function* () {
    starts.push(yield* Cluster.self)
    if (starts.length === 1) yield* Effect.forkDetach(Effect.delay(TestCluster.freeze(starts[0]), 1))
    const count = yield* Actor.state(0)
    return { add: () => count.update((n) => n + 1) }
  }),
)

export const starts: Array<number> = []

const Ledger = Actor.make("simulated/ledger", (_key: string) => Effect.map(Actor.state(7), ({ get }) => ({ get })))

/** Starts an entity, and a minute later starts it again. It gives the time that the second start took. */
export const restartEntity = Task.make("simulated/restart-entity", () =>
  Effect.gen(function* () {
    const ledger = Actor.entity(Ledger, "one")
    yield* ledger.ask.get()
    yield* Effect.delay(Actor.stop(ledger), "1 minute")
    const began = yield* Clock.currentTimeMillis
    yield* ledger.ask.get()
    return (yield* Clock.currentTimeMillis) - began
  }),
)

const Idler = Actor.make("simulated/idler", () => ({ where: () => Cluster.self }))

/** Spawns an actor for each of two workers, and gives where they are. */
export const spawnTwo = Task.make("simulated/spawn-two", () =>
  Effect.replicateEffect(
    Effect.flatMap(Actor.spawn(Idler, undefined), ({ ask }) => ask.where()),
    2,
  ),
)
