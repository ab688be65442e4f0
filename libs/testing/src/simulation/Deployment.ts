/** What outlasts a simulated program: the time, and the store. */
import * as Context from "effect/Context"
import type { WorkerId } from "tutti/plugin"
import type { Storage } from "#core"
import { CONTROLLER_ADDRESS } from "./controller.ts"
import { seeded } from "./random.ts"
import { Simulation, type SimulationSettings, type Surroundings } from "./Simulation.ts"
import { CurrentDisk, Disk, sharedStorage } from "./storage.ts"
import { Thread } from "./Thread.ts"
import { Timeline } from "./Timeline.ts"

/** These follow the random streams of a `Simulation`. */
const STREAMS = { operator: -3, seeds: -4, disk: -5 }

export class Deployment implements Surroundings {
  readonly timeline = new Timeline()
  readonly disk: Disk
  readonly storage: Storage
  /** The thread of the test, which starts programs and outlives them. */
  readonly operator: Thread
  /** The threads whose fibers go on after the simulation. */
  readonly outliving: Array<Thread> = []
  readonly started: Array<WorkerId> = []
  readonly newAddress = (): number => ++this.#lastAddress
  #lastAddress = CONTROLLER_ADDRESS
  readonly #drawSeed: () => number
  #nextSeed: number

  constructor(seed: number) {
    const draw = seeded(seed, STREAMS.seeds)
    this.disk = new Disk(seeded(seed, STREAMS.disk))
    this.storage = sharedStorage(this.disk)
    this.operator = new Thread(this.timeline, seeded(seed, STREAMS.operator))
    this.outliving.push(this.operator)
    this.#drawSeed = () => Math.floor(draw() * 2 ** 32)
    this.#nextSeed = seed
  }

  /** What makes a fiber one of the test's. */
  get services(): Context.Context<never> {
    return Context.add(this.operator.services, CurrentDisk, this.disk)
  }

  /** Each program has a seed of its own, or it would draw the same ids as the one before it. */
  simulate(settings: Omit<SimulationSettings, "seed">): Simulation {
    const seed = this.#nextSeed
    this.#nextSeed = this.#drawSeed()
    const services = Context.add(settings.services, CurrentDisk, this.disk)
    return new Simulation(this, { ...settings, seed, services })
  }

  stop(): void {
    this.timeline.stop()
    for (const thread of this.outliving) thread.release()
  }
}
