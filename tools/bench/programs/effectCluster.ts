/** The actor workloads on `effect/cluster`. peers/subjects.ts says how it is set up. */
import { type ChildProcess, fork } from "node:child_process"
import { once } from "node:events"
import { Effect, Layer, Option, References, Schema } from "effect"
import {
  ClusterSchema,
  Entity,
  MachineId,
  MessageStorage,
  Runner,
  RunnerAddress,
  RunnerHealth,
  RunnerStorage,
  type Sharding,
  ShardingConfig,
  SocketRunner,
} from "effect/cluster"
import { Rpc, RpcSerialization } from "effect/rpc"
import { dialling, HOST, listen } from "./effectSockets.ts"
import { check, chosen, report } from "./protocol.ts"
import * as Shape from "./shapeWork.ts"
import { askRate, perSecond, warmed } from "./timing.ts"
import { numbers, WORKERS } from "./work.ts"

/** Each runner has a shard group of its own, and an entity's id begins with its group. */
const GROUPS = numbers(WORKERS).map(String)
const idOn = (runner: number, name: number): string => `${runner}:${name}`

const entity = <const Rpcs extends ReadonlyArray<Rpc.Any>>(name: string, rpcs: Rpcs) =>
  Entity.make(name, rpcs)
    .annotate(ClusterSchema.ShardGroup, (id) => id[0]!)
    .annotate(ClusterSchema.ClientTracingEnabled, false)

const Counter = entity("counter", [Rpc.make("add", { payload: Schema.Number, success: Schema.Number })])

const Hop = entity("hop", [
  Rpc.make("link", { payload: Schema.String }),
  Rpc.make("pass", { payload: Schema.Number }),
  Rpc.make("passes", { success: Schema.Number }),
])

const counters = Counter.toLayer(
  Effect.sync(() => {
    let total = 0
    return Counter.of({ add: ({ payload }) => Effect.sync(() => (total += payload)) })
  }),
)

const hops = Hop.toLayer(
  Effect.map(Hop.client, (hop) => {
    let next: ReturnType<typeof hop>
    let passes = 0
    return Hop.of({
      link: ({ payload }) =>
        Effect.sync(() => {
          next = hop(payload)
          passes = 0
        }),
      pass({ payload: left }) {
        if (left === 0) return Effect.sync(() => void process.send!("done"))
        passes++
        return Effect.orDie(next.pass(left - 1, { discard: true }))
      },
      passes: () => Effect.succeed(passes),
    })
  }),
)

/** What a runner needs, or with no `self` the caller. */
const services = (ports: ReadonlyArray<number>, self?: number) => {
  const runners = ports.map((port, index) =>
    Runner.make({ address: RunnerAddress.make(HOST, port), groups: [GROUPS[index]!], weight: 1 }),
  )
  const storage = Effect.map(RunnerStorage.makeMemory, (memory) => ({
    ...memory,
    register: () => Effect.succeed(MachineId.make(self!)),
    getRunners: Effect.succeed(runners.map((runner) => [runner, true] as const)),
  }))
  return Layer.mergeAll(
    Layer.provideMerge(dialling, RpcSerialization.layerSchemaBinary()),
    Layer.effect(RunnerStorage.RunnerStorage, storage),
    RunnerHealth.layerNoop,
    MessageStorage.layerNoop,
    ShardingConfig.layer({
      runnerAddress: self === undefined ? Option.none() : Option.some(runners[self]!.address),
      availableShardGroups: GROUPS,
      assignedShardGroups: self === undefined ? [] : [GROUPS[self]!],
      maxResidentEntities: "unbounded",
      simulateRemoteSerialization: false,
    }),
  )
}

const run = <A, E>(program: Effect.Effect<A, E>): Promise<A> =>
  program.pipe(
    Effect.withTracerEnabled(false),
    Effect.provideService(References.MinimumLogLevel, "Warn"),
    Effect.runPromise,
  )

const serve = async (self: number): Promise<never> => {
  process.on("disconnect", () => process.exit())
  const server = await listen()
  process.send!(server.port)
  const [ports] = await once(process, "message")
  const runner = Layer.provide(SocketRunner.layer, [server.layer, services(ports, self)])
  return run(Layer.launch(Layer.provide(Layer.merge(counters, hops), runner)))
}

const actor = Effect.flatMap(Counter.client, (client) => {
  const counter = client(idOn(0, 0))
  return askRate((n) => counter.add(n))
})

const spawn = Effect.flatMap(Counter.client, (counter) => {
  let started = 0
  const lane = (index: number) =>
    Effect.forEach(numbers(Shape.ACTORS_PER_LANE), (n) =>
      Effect.map(counter(idOn(index % WORKERS, started++)).add(n), (total) => check(total === n, "a new counter")),
    )
  const lanes = Effect.forEach(numbers(Shape.SPAWN_LANES), lane, { concurrency: "unbounded", discard: true })
  return warmed(perSecond(Shape.SPAWN_LANES * Shape.ACTORS_PER_LANE, lanes))
})

/** The token ends where it began, on the first runner, which then tells the caller. */
const ring = Effect.fnUntraced(function* (count: number, runnersUsed: number, first: ChildProcess) {
  const ids = numbers(Shape.RING_ACTORS).map((index) => idOn(index % runnersUsed, index))
  const actors = ids.map(yield* Hop.client)
  const laps = Effect.gen(function* () {
    yield* Effect.forEach(actors, (hop, index) => hop.link(ids[(index + 1) % ids.length]!))
    const done = once(first, "message")
    const token = actors[0]!.pass(count, { discard: true })
    const rate = yield* perSecond(
      count,
      Effect.andThen(
        token,
        Effect.promise(() => done),
      ),
    )
    for (const hop of actors) check((yield* hop.passes()) === count / actors.length, "the laps")
    return rate
  })
  return yield* warmed(laps)
})

const measure = async (): Promise<never> => {
  const runners = GROUPS.map((group) => fork(import.meta.filename, [group]))
  const ports: Array<number> = await Promise.all(runners.map(async (runner) => (await once(runner, "message"))[0]))
  for (const runner of runners) runner.send(ports)
  const workload = chosen<Effect.Effect<number, unknown, Sharding.Sharding>>({
    actor,
    spawn,
    "near-ring": ring(Shape.FAR_HOPS, 1, runners[0]!),
    "far-ring": ring(Shape.FAR_HOPS, WORKERS, runners[0]!),
  })
  const client = Layer.provide(SocketRunner.layerClientOnly, services(ports))
  await run(Effect.provide(Effect.map(workload, report), client))
  process.exit()
}

await (GROUPS.includes(process.argv[2]!) ? serve(Number(process.argv[2])) : measure())
