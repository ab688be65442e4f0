/** What outlasts a simulated program: the time, and the store. */
import { seeded } from "./random.ts"
import { Simulation, type SimulationSettings } from "./Simulation.ts"
import { sharedStorage } from "./storage.ts"
import { Thread } from "./Thread.ts"
import { Timeline } from "./Timeline.ts"

/** These follow the random streams of a `Simulation`. */
const STREAMS = { operator: -3, seeds: -4 }

export class Deployment {
  readonly timeline = new Timeline()
  readonly storage = sharedStorage()
  /** The thread of the test, which starts programs and outlives them. */
  readonly operator: Thread
  /** The threads whose fibers go on after the simulation. */
  readonly outliving: Array<Thread> = []
  readonly #drawSeed: () => number
  #nextSeed: number

  constructor(seed: number) {
    const draw = seeded(seed, STREAMS.seeds)
    this.operator = new Thread(this.timeline, seeded(seed, STREAMS.operator))
    this.outliving.push(this.operator)
    this.#drawSeed = () => Math.floor(draw() * 2 ** 32)
    this.#nextSeed = seed
  }

  /** Each program has a seed of its own, or it would draw the same ids as the one before it. */
  simulate(settings: Omit<SimulationSettings, "seed">): Simulation {
    const seed = this.#nextSeed
    this.#nextSeed = this.#drawSeed()
    return new Simulation(this.timeline, this.storage, { ...settings, seed })
  }

  stop(): void {
    this.timeline.stop()
    for (const thread of this.outliving) thread.release()
  }
}
