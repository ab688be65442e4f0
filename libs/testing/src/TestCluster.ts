/** The real core, reliable streams and job life cycle, on a simulated network and clock: one seed, one run. */
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import {
  CONTROLLER,
  InvalidConfig,
  InvalidValue,
  type LaunchFailed,
  operation,
  Setting,
  type WorkerId,
  warnOfUnknownOptions,
} from "tutti/plugin"
import { Cluster } from "#core"
import { Deployment as SimulatedDeployment } from "./simulation/Deployment.ts"
import type { Host } from "./simulation/Host.ts"
import { type Conditions, type Options, readProfile, readSeed, share } from "./simulation/options.ts"
import type { Process } from "./simulation/Process.ts"
import { prepare, runProgram } from "./simulation/programs.ts"
import type { Replica } from "./simulation/Replica.ts"
import * as replicated from "./simulation/replicated.ts"
import { CurrentSimulation, type Simulation } from "./simulation/Simulation.ts"
import { CurrentDisk } from "./simulation/storage.ts"
import { CurrentThread } from "./simulation/Thread.ts"

export type { Conditions, Options }

/** Something that is done to the test cluster, from the program or from a task. It takes no time. */
export type Fault = Effect.Effect<void, never, Cluster.Cluster>

const deploy = (options: Options): Effect.Effect<SimulatedDeployment, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => new SimulatedDeployment(readSeed(options))),
    (deployed) => Effect.sync(() => deployed.stop()),
  )

const startCluster = Effect.fnUntraced(function* (options: Options) {
  const deployed = yield* deploy(options)
  const { simulation, services, start } = prepare(deployed, options)
  deployed.outliving.push(simulation.main)
  return Context.add(services, Cluster.Cluster, yield* Effect.provideContext(start, services))
})

/**
 * A simulated cluster. It gives the program and its tasks Effect's clock, randomness and scheduler too, and time
 * jumps ahead whenever all of them wait.
 *
 * @example
 * await Effect.runPromise(Effect.provide(program, TestCluster.layer({ workers: 1000, seed: 7 })))
 */
export const layer = (options: Options): Layer.Layer<Cluster.Cluster> => Layer.effectContext(startCluster(options))

/** A simulated store and clock, on which `run` starts one program after another. */
export interface Deployment {
  readonly _: unique symbol
}

const Deployed = Context.Service<Deployment, { readonly deployed: SimulatedDeployment; readonly options: Options }>(
  "tutti/testing/Deployment",
)

/**
 * For a test that outlives its programs. It starts no cluster: each `run` does, with these options. The test has the
 * simulated clock too, so a sleep between two runs is a downtime.
 *
 * @example
 * const story = Effect.gen(function* () {
 *   yield* TestCluster.run(Effect.andThen(account.ask.deposit(5), TestCluster.killProgram))
 *   yield* Effect.sleep("1 day")
 *   return yield* TestCluster.run(account.ask.balance())
 * })
 * await Effect.runPromise(Effect.provide(story, TestCluster.deployment({ workers: 2 })))
 */
export const deployment = (options: Options): Layer.Layer<Deployment> =>
  Layer.effectContext(
    Effect.map(deploy(options), (deployed) => Context.add(deployed.services, Deployed, { deployed, options })),
  )

/**
 * Runs a program on a new cluster and the deployment's store, and closes that cluster in order. It gives the program's
 * result, or none if `killProgram` ended it. `changes` override the deployment's options for this run.
 */
export const run = <A, E, R>(
  program: Effect.Effect<A, E, R>,
  changes?: Partial<Omit<Options, "seed">>,
): Effect.Effect<Option.Option<A>, E, Deployment | Exclude<Exclude<R, Cluster.Cluster>, Scope.Scope>> =>
  operation(
    Effect.flatMap(Effect.service(Deployed), ({ deployed, options }) =>
      runProgram(deployed, { ...options, ...changes }, program),
    ),
  )

const notSimulated = (): InvalidConfig =>
  new InvalidConfig({ message: "This works only on a simulated cluster. Provide TestCluster.layer." })

const withSimulation = <A>(use: (simulation: Simulation) => A): Effect.Effect<A, never, Cluster.Cluster> =>
  Effect.map(Effect.service(CurrentSimulation), (simulation) => {
    if (simulation) return use(simulation)
    throw notSimulated()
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

const replicaSettingsOf = ({ replicaSettings }: Simulation) => {
  if (replicaSettings) return replicaSettings
  throw new InvalidConfig({ message: "This works only on a replicated test cluster. Give it `replicas`." })
}

/** The copy that a replica's id names. Node 1 names the one that leads. */
const copyOf = (simulation: Simulation, node: WorkerId): Replica | undefined => {
  if (node !== CONTROLLER || !simulation.replicaSettings) return simulation.copies.get(node)
  if (simulation.leader) return simulation.leader
  throw new InvalidValue({ message: "No replica leads just now. TestCluster.leader says which does." })
}

const machineOf = (simulation: Simulation, node: WorkerId): ReadonlyArray<Process> =>
  copyOf(simulation, node)?.machine ?? [simulation.programs.get(node) ?? hostOf(simulation, node).process]

const KILLS = {
  thread: (host: Host, worker: WorkerId) => host.endWorker(worker, "was killed by the test"),
  process: (host: Host) => host.end("was killed by SIGKILL"),
  machine: (host: Host) => host.end(),
}

const target = Setting.oneOf("thread", "process", "machine")

const directions = Setting.oneOf("forwards", "back")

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
 *
 * It also takes a replica, or 1 for the one that leads. There, `thread` is the coordinator's thread for node 1, and the
 * copy's process for a replica. Its workers see its process end, and go with its machine.
 */
export const kill = (worker: WorkerId, what: "thread" | "process" | "machine" = "thread"): Fault =>
  fault((simulation) => {
    checked(target, what, "What to kill")
    const copy = copyOf(simulation, worker)
    if (!copy) KILLS[what](hostOf(simulation, worker), worker)
    else if (what === "thread" && worker === CONTROLLER) copy.killCandidate()
    else copy.kill(what === "machine" ? what : "process")
  })

/** The replicas that are running, oldest first. One that was given up on comes back with a new id. */
export const replicas: Effect.Effect<ReadonlyArray<WorkerId>, never, Cluster.Cluster> = withSimulation((simulation) =>
  [...simulation.replicas].flatMap(({ id }) => id ?? []),
)

/** The replica whose coordinator has the latest epoch. There is none between its end and the next election. */
export const leader: Effect.Effect<WorkerId | undefined, never, Cluster.Cluster> = withSimulation(
  (simulation) => simulation.leader?.id,
)

/**
 * Starts one more copy, and gives its id once it has its workers. It then runs `program` as its own, and stays until it
 * is stopped or killed.
 */
export const addReplica = (
  program?: Effect.Effect<unknown, never, Cluster.Cluster | Scope.Scope>,
): Effect.Effect<WorkerId, LaunchFailed, Cluster.Cluster> =>
  operation(Effect.flatten(withSimulation((it) => replicated.addReplica(it, replicaSettingsOf(it), program))))

/** Drains a copy, as SIGTERM does, and waits until it has ended. Node 1 names the one that leads. */
export const stopReplica = (replica: WorkerId): Effect.Effect<void, never, Cluster.Cluster> =>
  withSimulation((simulation) => {
    replicaSettingsOf(simulation)
    const copy = copyOf(simulation, replica)
    if (!copy) throw new InvalidValue({ message: `Node ${replica} is no replica. TestCluster.replicas lists them.` })
    copy.stop()
    return copy.ended
  }).pipe(Effect.flatten, operation)

/** Ends the program of this `run` and all its workers at once, with no finalizers. Only the store is left. */
export const killProgram: Effect.Effect<never, never, Cluster.Cluster> = withSimulation((simulation) => {
  if (simulation.killProgram) return simulation.killProgram()
  throw new InvalidConfig({
    message:
      "Killing this program would end the test too. Start it with TestCluster.run, under TestCluster.deployment.",
  })
}).pipe(Effect.andThen(Effect.never), operation)

/**
 * Sets the wall clock of every node forwards or back, as an operator or a time server does. Timers, sleeps and the
 * monotonic clock take no notice. It also works between the runs of a deployment.
 */
export const setClock = (direction: "forwards" | "back", by: Duration.Input): Effect.Effect<void> =>
  Effect.map(Effect.service(CurrentThread), (thread) => {
    if (!thread) throw notSimulated()
    const sign = checked(directions, direction, "The direction") === "back" ? -1 : 1
    const millis = Duration.toMillis(checked(Setting.duration, by, "The jump"))
    if (!Number.isFinite(millis)) throw new InvalidValue({ message: "The clock cannot be set by an infinite time." })
    thread.timeline.wallOffset += sign * Math.round(millis)
  }).pipe(operation)

/**
 * Makes that share of the store's reads and writes fail, from 0 to 1, until it is set to 0 again. Half of the writes that
 * fail have taken effect all the same. It also works between the runs of a deployment.
 */
export const failStore = (failure: number): Effect.Effect<void> =>
  Effect.map(Effect.service(CurrentDisk), (disk) => {
    if (!disk) throw notSimulated()
    disk.failure = checked(share, failure, "The share of failures")
  }).pipe(operation)

/** Stops a worker's host until `heal`, as SIGSTOP does. For a replica, or 1 for the one that leads, it stops that process. */
export const freeze = (worker: WorkerId): Fault =>
  fault((simulation) => simulation.freeze((copyOf(simulation, worker) ?? hostOf(simulation, worker)).process))

/**
 * Cuts these nodes' hosts off from all others until `heal`, or only `from` the hosts of some. Node 1 may be named. A
 * replica is cut off together with its workers and, where there is no `from`, loses its way to the lease too.
 */
export const partition = (
  workers: ReadonlyArray<WorkerId>,
  options?: { readonly from?: ReadonlyArray<WorkerId> },
): Fault =>
  fault((simulation) => {
    warnOfUnknownOptions("TestCluster.partition", options, { from: true })
    const processes = (nodes: ReadonlyArray<WorkerId>) =>
      new Set<Process | undefined>(nodes.flatMap((node) => machineOf(simulation, node)))
    const [these, those] = [processes(workers), options?.from && processes(options.from)]
    if (!those) for (const process of these) simulation.isolated.add(process!)
    simulation.wire.cut((from, to) => these.has(from) && (those ? those.has(to) : !these.has(to)))
  })

/** Takes the broker down until `heal`. Unlike a partition, every node knows of it. */
export const stopBroker: Fault = fault(({ wire }) => wire.setBroker(false))

/** Ends every freeze and partition, and brings the broker back. A worker that was lost meanwhile stays lost. */
export const heal: Fault = fault((simulation) => simulation.heal())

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
