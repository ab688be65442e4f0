/**
 * One simulated cluster, as the controller's transport: the real host registry and endpoint, on a simulated network.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import {
  CONTROLLER,
  type FrameBatch,
  InvalidConfig,
  type Launch,
  type Network,
  type Port,
  type Roster,
  type WorkerId,
  type WorkerSettings,
} from "tutti/plugin"
import { Cluster, type Platform, type Storage, startClient } from "#core"
import { type Address, ControllerEndpoint, type ControllerEvent, HostRegistry, type Liveness } from "#host"
import { withCustody } from "./custody.ts"
import { departing } from "./departing.ts"
import { Host, type World } from "./Host.ts"
import { LinkNetwork } from "./LinkNetwork.ts"
import { Loop } from "./Loop.ts"
import { seeded } from "./random.ts"
import { Scheduler } from "./Scheduler.ts"
import { SpillFiles } from "./spilling.ts"
import { Thread } from "./Thread.ts"
import type { Timeline } from "./Timeline.ts"
import { MAX_PACKET_BYTES, Wire } from "./Wire.ts"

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

/** The simulation in which a fiber runs. */
export const CurrentSimulation = Context.Reference<Simulation | undefined>("tutti/testing/Simulation", {
  defaultValue: () => undefined,
})

const CONTROLLER_ADDRESS: Address = 1

/** The random streams of the simulation itself. Each node uses the stream that has its id. */
const STREAMS = { wire: 0, scheduler: -1, links: -2 }

export class Simulation implements World {
  readonly timeline: Timeline
  readonly wire: Wire
  readonly links: LinkNetwork | undefined
  /** The thread of the program. */
  readonly main: Thread
  /** The host of each worker that has ever started. */
  readonly homes = new Map<WorkerId, Host>()
  readonly storage: Storage
  readonly frozen = new Set<Host>()
  /** What every fiber of the simulation has. */
  readonly services: Context.Context<never>
  /** Present where something outlives the program, to hear of its death. */
  killProgram: (() => void) | undefined
  readonly #hosts: Array<Host> = []
  readonly spillFiles = new SpillFiles()
  readonly #settings: SimulationSettings
  #lastAddress = CONTROLLER_ADDRESS
  #lastOrder = 0

  constructor(timeline: Timeline, storage: Storage, settings: SimulationSettings) {
    this.timeline = timeline
    this.storage = storage
    this.services = Context.add(settings.services, CurrentSimulation, this)
    this.#settings = settings
    this.wire = new Wire(this.timeline, seeded(settings.seed, STREAMS.wire), settings.liveness)
    this.links = settings.direct ? new LinkNetwork(this.wire, seeded(settings.seed, STREAMS.links)) : undefined
    this.main = new Thread(this.timeline, seeded(settings.seed, CONTROLLER))
  }

  seat(worker: WorkerId, host: Host): { thread: Thread; platform: Platform } {
    const thread = new Thread(this.timeline, seeded(this.#settings.seed, worker))
    this.homes.set(worker, host)
    const platform = thread.platform(`host-${host.address}`, host.address, this.services, this.storage)
    const loadMemory = async () => this.spillFiles.memoryOf(worker, this.#settings.workerSettings)
    return { thread, platform: { ...platform, loadMemory } }
  }

  addressOf(node: WorkerId): Address | undefined {
    return node === CONTROLLER ? CONTROLLER_ADDRESS : this.homes.get(node)?.address
  }

  open(roster: Roster): Network {
    const { main, timeline, wire } = this
    const { seed, liveness, queueMillis, wallMillis, workerSettings } = this.#settings
    // As on a real controller, the endpoint has a thread of its own, and so answers while the program computes.
    const relay = new Loop(timeline)
    const toRelay = (run: () => void): void => void timeline.at(main.now, run)
    let receive = (_from: WorkerId, _batch: FrameBatch): void => {}
    const endpoint = new ControllerEndpoint(
      {
        address: CONTROLLER_ADDRESS,
        maxPacketBytes: MAX_PACKET_BYTES,
        transmit: (to, parts) => wire.transmit(CONTROLLER_ADDRESS, to, parts),
        deliver: (from, _to, batch) => main.post(() => receive(from, batch)),
        signal: (_from, _to, [, ticket]) => ticket,
        emit: (event: ControllerEvent) =>
          main.post(() => event.kind === "closed" || event.kind === "displaced" || registry.handle(event)),
      },
      liveness,
    )
    wire.plug(CONTROLLER_ADDRESS, { loop: relay, endpoint })
    const registry = new HostRegistry({
      roster,
      command: (command) =>
        toRelay(() => {
          custodian.flush()
          endpoint.command(command)
        }),
      welcome: () => ({ kind: "welcome", settings: workerSettings, argv: [], nodeFlags: [] }),
      print: () => {},
      now: () => main.now,
      after: (millis, action) => main.after(millis, action),
    })
    const scheduler = new Scheduler({
      loop: main,
      draw: seeded(seed, STREAMS.scheduler),
      queueMillis,
      wallMillis,
      startHost: (hello, onExit) => {
        const joinRequest = { hello, controller: CONTROLLER_ADDRESS, patienceMillis: liveness.downtimeMillis }
        const host = new Host(this, ++this.#lastAddress, joinRequest, onExit)
        this.#hosts.push(host)
        return host
      },
      warn: (message) => roster.warn(message),
    })
    const hostsWay: Port = {
      listen: (listener) => {
        receive = listener
      },
      send: (to, batch) => endpoint.send(CONTROLLER, to, batch),
      signal: (to, signal, answer) =>
        endpoint.signal(CONTROLLER, to, signal, answer && ((it) => main.post(() => answer(it)))),
      sharesMemory: () => false,
      forget: () => {},
    }
    const place = { id: CONTROLLER, address: CONTROLLER_ADDRESS, thread: main, parent: relay }
    const { port, custodian } = withCustody(place, hostsWay, hostsWay.send, this.links)
    return {
      port: departing(port, main),
      launch: (launch) => this.#launch(registry, scheduler, launch),
      abandon: (launch) => registry.abandon(launch),
      stop: (worker) => registry.stop(worker),
    }
  }

  /** Runs a program as a client, in a process of its own, and waits until that has ended in whatever way. */
  runClient(program: Effect.Effect<void, never, Cluster.Cluster>): Effect.Effect<void> {
    return Effect.callback((resume) => {
      const hello = { role: "client", threads: 0, place: "a simulated client", labels: [] } as const
      const onExit = () => this.main.post(() => resume(Effect.void))
      const joinRequest = { hello, controller: CONTROLLER_ADDRESS }
      const host: Host = new Host(this, ++this.#lastAddress, joinRequest, onExit, (seat, platform) => {
        // A simulated process ends as soon as it is cut off, so the client never hears of that.
        const joined = startClient({ ...seat, platform, ended: Effect.never })
        const life = Effect.flatMap(joined, (node) => Effect.provideService(program, Cluster.Cluster, node))
        Effect.runForkWith(platform.context)(Effect.scoped(life)).addObserver(() => host.leave())
      })
      this.#hosts.push(host)
    })
  }

  /** Ends every process at once, with no finalizers. Time goes on. */
  end(): void {
    this.main.kill()
    for (const host of this.#hosts) host.end()
    this.wire.close()
  }

  #launch(registry: HostRegistry, scheduler: Scheduler, launch: Launch): ReturnType<Network["launch"]> {
    if (launch.command !== undefined) {
      const message = "A test cluster starts no processes, so `command` cannot be set. Use a real transport for that."
      return Effect.fail(new InvalidConfig({ message }))
    }
    if (registry.failure) return Effect.fail(registry.failure)
    const workers = registry.refill(launch)
    if (workers === 0) return Effect.succeed("now")
    const tag = String(++this.#lastOrder)
    const order = registry.order(tag, launch, workers, true)
    const { hosts, threads } = order
    const plan = { launch, tag, hosts, threads, argv: [], env: {}, cwd: "/" }
    const placement = scheduler.submit({ ...registry.reports(order), ...plan })
    order.placed(placement)
    return Effect.succeed(placement.arrival)
  }
}
