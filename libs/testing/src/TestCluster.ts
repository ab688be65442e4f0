/** The real core, reliable streams and job life cycle, on a simulated network and clock: one seed, one run. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import { InvalidConfig, InvalidValue, operation, Setting, type WorkerId, warnOfUnknownOptions } from "tutti/plugin"
import { Cluster, defaultLimits, startController } from "#core"
import { type Address, defaultLiveness } from "#host"
import type { Host } from "./simulation/Host.ts"
import { type Conditions, type Options, readOptions, readProfile } from "./simulation/options.ts"
import { CurrentSimulation, Simulation } from "./simulation/Simulation.ts"
import { CurrentThread } from "./simulation/Thread.ts"

export type { Conditions, Options }

/** Something that is done to the test cluster, from the program or from a task. It takes no time. */
export type Fault = Effect.Effect<void, never, Cluster.Cluster>

const start = Effect.fnUntraced(function* (options: Options) {
  const { seed, direct, silenceMillis, profile, queueMillis, wallMillis, ...controller } = readOptions(options)
  const limits = { ...defaultLimits, ...options.limits }
  const simulation = yield* Effect.acquireRelease(
    Effect.sync(() => {
      const liveness = { ...defaultLiveness, silenceMillis }
      return new Simulation({
        seed,
        direct,
        liveness,
        queueMillis,
        wallMillis,
        workerSettings: { limits, forwardOutput: true },
      })
    }),
    (simulation) => Effect.sync(() => simulation.stop()),
  )
  simulation.wire.profile = profile
  const services = Context.merge(simulation.services, simulation.main.services)
  const outer = Context.omit(Scope.Scope)(yield* Effect.context<never>())
  const platform = simulation.main.platform("controller", 1, Context.merge(outer, services), simulation.storage)
  const starting = startController({
    ...controller,
    platform,
    limits,
    keepsCallSites: false,
    load: (options.load ?? []).map((module) => platform.code.resolve(module)),
    launch: { count: options.workers, threads: options.threads },
    openNetwork: (roster) => Effect.sync(() => simulation.open(roster)),
  })
  return Context.add(services, Cluster.Cluster, yield* Effect.provideContext(starting, services))
}, Effect.orDie)

/**
 * A simulated cluster. It gives the program and its tasks Effect's clock, randomness and scheduler too, and time
 * jumps ahead whenever all of them wait.
 *
 * @example
 * await Effect.runPromise(Effect.provide(program, TestCluster.layer({ workers: 1000, seed: 7 })))
 */
export const layer = (options: Options): Layer.Layer<Cluster.Cluster> => Layer.effectContext(start(options))

const withSimulation = <A>(use: (simulation: Simulation) => A): Effect.Effect<A, never, Cluster.Cluster> =>
  Effect.map(Effect.service(CurrentSimulation), (simulation) => {
    if (simulation) return use(simulation)
    throw new InvalidConfig({ message: "This works only on a simulated cluster. Provide TestCluster.layer." })
  }).pipe(operation)

const fault = (inflict: (simulation: Simulation) => void): Fault =>
  withSimulation((simulation) => {
    inflict(simulation)
    simulation.wire.disturb()
  })

const noSuch = (worker: WorkerId): never => {
  throw new InvalidValue({ message: `The test cluster has no worker ${worker}. Cluster.workers lists those it has.` })
}

const hostOf = ({ homes }: Simulation, worker: WorkerId): Host => homes.get(worker) ?? noSuch(worker)

const KILLS = {
  thread: (host: Host, worker: WorkerId) => host.endWorker(worker, "was killed by the test"),
  process: (host: Host) => host.end("was killed by SIGKILL"),
  machine: (host: Host) => host.end(),
}

const target = Setting.oneOf("thread", "process", "machine")

const checked = <A>(setting: Setting.Setting<A>, value: A, name: string): A => {
  const problem = setting.problem(value, name)
  if (problem !== undefined) throw new InvalidValue({ message: problem })
  return value
}

/**
 * Ends a worker at once, with no finalizers. One that has ended already is left alone.
 * - `thread` (default): its host sees that, and knows which calls it had started.
 * - `process`: the whole host ends, and the manager sees that.
 * - `machine`: the whole host ends, and only its silence shows it.
 */
export const kill = (worker: WorkerId, what: "thread" | "process" | "machine" = "thread"): Fault =>
  fault((simulation) => KILLS[checked(target, what, "What to kill")](hostOf(simulation, worker), worker))

/** Stops a worker's host until `heal`, as SIGSTOP does. */
export const freeze = (worker: WorkerId): Fault =>
  fault((simulation) => {
    const host = hostOf(simulation, worker)
    simulation.frozen.add(host)
    host.freeze()
  })

/** Cuts these nodes' hosts off from all others until `heal`, or only `from` the hosts of some. Node 1 may be named. */
export const partition = (
  workers: ReadonlyArray<WorkerId>,
  options?: { readonly from?: ReadonlyArray<WorkerId> },
): Fault =>
  fault((simulation) => {
    warnOfUnknownOptions("TestCluster.partition", options, { from: true })
    const addresses = (nodes: ReadonlyArray<WorkerId>): Set<Address> =>
      new Set(nodes.map((node) => simulation.addressOf(node) ?? noSuch(node)))
    const [these, those] = [addresses(workers), options?.from && addresses(options.from)]
    simulation.wire.cut((from, to) => these.has(from) && (those ? those.has(to) : !these.has(to)))
  })

/** Takes the broker down until `heal`. Unlike a partition, every node knows of it. */
export const stopBroker: Fault = fault(({ wire }) => wire.setBroker(false))

/** Ends every freeze and partition, and brings the broker back. A worker that was lost meanwhile stays lost. */
export const heal: Fault = fault(({ wire, frozen }) => {
  wire.mend()
  wire.setBroker(true)
  for (const host of frozen) host.thaw()
  frozen.clear()
})

/** Sets the network's conditions. What is left out returns to its default. */
export const network = (conditions: Conditions): Fault =>
  fault(({ wire }) => {
    wire.profile = readProfile(conditions)
  })

/** Keeps the current node's event loop for that long, as CPU work does. Code takes no simulated time otherwise. */
export const compute = (duration: Duration.Input): Effect.Effect<void, never, Cluster.Cluster> =>
  Effect.flatMap(Effect.service(CurrentThread), (thread) =>
    withSimulation(() => thread?.compute(Duration.toMillis(checked(Setting.duration, duration, "The time")))),
  ).pipe(operation)

/** How much has been sent between hosts so far, whether or not it arrived. */
export const traffic: Effect.Effect<{ readonly packets: number; readonly bytes: number }, never, Cluster.Cluster> =
  withSimulation(({ wire }) => ({ ...wire.traffic }))
