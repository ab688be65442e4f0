/** One simulated cluster: its network, its processes, and the faults that they suffer. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { CONTROLLER, type WorkerId, type WorkerSettings } from "tutti/plugin"
import { Cluster, type Platform, type Storage, startClient } from "#core"
import type { Address, Liveness } from "#host"
import { attach } from "./attach.ts"
import { Host, type World } from "./Host.ts"
import { LinkNetwork } from "./LinkNetwork.ts"
import { Process } from "./Process.ts"
import type { Replica, ReplicaSettings } from "./Replica.ts"
import { type Draw, seeded } from "./random.ts"
import { Scheduler } from "./Scheduler.ts"
import { SpillFiles } from "./spilling.ts"
import { hearFrom, Thread } from "./Thread.ts"
import type { Timeline } from "./Timeline.ts"
import { Wire } from "./Wire.ts"

export interface SimulationSettings {
  readonly seed: number
  readonly direct: boolean
  readonly liveness: Liveness
  readonly queueMillis: number
  readonly wallMillis: number
  readonly workerSettings: WorkerSettings
  /** For the fibers of every node. */
  readonly services: Context.Context<never>
}

/** What a simulation shares with those before and after it. */
export interface Surroundings {
  readonly timeline: Timeline
  readonly storage: Storage
  /** The id of each worker, client and replica that has started, in that order. */
  readonly started: Array<WorkerId>
  /** Never the same twice, since a stored roster may name the processes of an earlier simulation. */
  newAddress(): Address
}

/** The simulation in which a fiber runs. */
export const CurrentSimulation = Context.Reference<Simulation | undefined>("tutti/testing/Simulation", {
  defaultValue: () => undefined,
})

/** The random streams of the simulation itself. Each worker uses the stream that has its id. */
const STREAMS = { wire: 0, scheduler: -1, links: -2, firstThread: -100 }

export class Simulation implements World, Surroundings {
  readonly timeline: Timeline
  readonly storage: Storage
  readonly started: Array<WorkerId>
  readonly newAddress: () => Address
  readonly settings: SimulationSettings
  readonly wire: Wire
  readonly links: LinkNetwork | undefined
  /** The process and the thread of the test's program. */
  readonly process: Process
  readonly main: Thread
  /** What every fiber of the simulation has. */
  readonly services: Context.Context<never>
  readonly spillFiles = new SpillFiles()
  /** For each node that has ever started: the host of a worker, the copy of a replica, or the process of the rest. */
  readonly homes = new Map<WorkerId, Host>()
  readonly copies = new Map<WorkerId, Replica>()
  readonly programs = new Map<WorkerId, Process>()
  /** The copies that are running. */
  readonly replicas = new Set<Replica>()
  /** The address of each coordinator that there has been, and its epoch. */
  readonly epochs = new Map<Address, number>()
  /** The processes that are cut off from all others. */
  readonly isolated = new Set<Process>()
  /** Present in a replicated cluster. */
  replicaSettings: ReplicaSettings | undefined
  /** Present where something outlives the program, to hear of its death. */
  killProgram: (() => void) | undefined
  readonly #frozen = new Set<Process>()
  readonly #drawForJobs: Draw
  #threads = 0

  constructor({ timeline, storage, started, newAddress }: Surroundings, settings: SimulationSettings) {
    this.timeline = timeline
    this.storage = storage
    this.started = started
    this.newAddress = newAddress
    this.settings = settings
    this.services = Context.add(settings.services, CurrentSimulation, this)
    this.wire = new Wire(timeline, seeded(settings.seed, STREAMS.wire), settings.liveness)
    this.links = settings.direct ? new LinkNetwork(this.wire, seeded(settings.seed, STREAMS.links)) : undefined
    this.process = new Process(this.wire)
    this.main = this.process.own(new Thread(timeline, seeded(settings.seed, CONTROLLER)))
    this.#drawForJobs = seeded(settings.seed, STREAMS.scheduler)
  }

  /** The copy whose coordinator has the latest epoch. It may be frozen or cut off, with no successor yet. */
  get leader(): Replica | undefined {
    const epochOf = ({ candidate }: Replica): number => candidate.epoch ?? 0
    return [...this.replicas].filter(epochOf).sort((a, b) => epochOf(b) - epochOf(a))[0]
  }

  seat(worker: WorkerId, host: Host): { thread: Thread; platform: Platform } {
    const thread = new Thread(this.timeline, seeded(this.settings.seed, worker))
    this.homes.set(worker, host)
    this.started.push(worker)
    const platform = thread.platform(`host-${host.address}`, host.address, this.services, this.storage)
    const loadMemory = async () => this.spillFiles.memoryOf(worker, this.settings.workerSettings)
    return { thread, platform: { ...platform, loadMemory } }
  }

  /** For a node whose id is not known yet. */
  newThread(): Thread {
    return new Thread(this.timeline, seeded(this.settings.seed, STREAMS.firstThread - this.#threads++))
  }

  platformOf(thread: Thread, pid: number): Platform {
    return thread.platform(`host-${pid}`, pid, this.#servicesOfPrograms, this.storage)
  }

  fork<A, E>(thread: Thread, effect: Effect.Effect<A, E>): Fiber.Fiber<A, E> {
    return Effect.runForkWith(Context.merge(this.#servicesOfPrograms, thread.services))(effect)
  }

  /** Its hosts join that controller or, with none, whichever coordinator leads. */
  newScheduler(
    loop: Thread,
    warn: (message: string) => void,
    { controller, started }: { readonly controller?: Address; started?(host: Host): void },
  ): Scheduler {
    const { queueMillis, wallMillis, liveness } = this.settings
    return new Scheduler({
      loop,
      draw: this.#drawForJobs,
      queueMillis,
      wallMillis,
      warn,
      startHost: (hello, onExit) => {
        const joinRequest = { hello, controller, patienceMillis: liveness.downtimeMillis }
        const host = new Host(this, this.newAddress(), joinRequest, onExit)
        started?.(host)
        return host
      },
    })
  }

  /** Runs a program as a client, in a process of its own, and waits until that has ended in whatever way. */
  runClient(program: Effect.Effect<void, never, Cluster.Cluster>): Effect.Effect<void> {
    return hearFrom((done) => {
      const process = new Process(this.wire)
      const thread = process.own(this.newThread())
      const life = Effect.gen({ self: this }, function* () {
        const joined = yield* attach(this, { process, thread })
        this.programs.set(joined.id, process)
        const node = yield* startClient({ ...joined, platform: this.platformOf(thread, joined.address) })
        yield* Effect.provideService(program, Cluster.Cluster, node)
      })
      this.fork(thread, Effect.scoped(life)).addObserver(done)
    })
  }

  freeze(process: Process): void {
    this.#frozen.add(process)
    process.freeze()
  }

  heal(): void {
    this.wire.mend()
    this.wire.setBroker(true)
    this.isolated.clear()
    for (const process of this.#frozen) process.thaw()
    this.#frozen.clear()
  }

  /** Ends every process at once, with no finalizers. Time goes on. */
  end(): void {
    this.process.end()
    for (const { process } of this.replicas) process.end()
    this.wire.close()
  }

  get #servicesOfPrograms(): Context.Context<never> {
    return Context.merge(this.services, this.replicaSettings?.loggers ?? Context.empty())
  }
}
