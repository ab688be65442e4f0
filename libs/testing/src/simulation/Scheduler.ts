/** A simulated batch scheduler with one host in each job, under the job life cycle that the real managers share. */

import * as Effect from "effect/Effect"
import { type HostOrder, type HostPlan, InvalidConfig, type Launch, type Placement } from "tutti/plugin"
import { type JobId, type Status, Watch } from "#cluster-managers/watch"
import type { Hello } from "#host"
import type { Host } from "./Host.ts"
import type { Loop } from "./Loop.ts"
import type { Draw } from "./random.ts"

export interface SchedulerOptions {
  /** That of the controller, or of a replica. */
  readonly loop: Loop
  readonly draw: Draw
  /** The longest that a job waits to run. With 0, the program waits for its workers, as it does for local ones. */
  readonly queueMillis: number
  readonly wallMillis: number
  startHost(hello: Hello, onExit: (how: string) => void): Host
  warn(message: string): void
}

interface Job {
  host?: Host
  endsAt: number
  /** Undoes its next step: its start, or the end of its wall time. */
  cancelTimer(): void
}

/** About what a process takes to start. Each host takes some part of it, so they join in an order that the seed picks. */
const START_MILLIS = 50

/** How long a cancelled job runs on, as between SIGTERM and SIGKILL. One that is frozen gets it after its thaw. */
const CANCEL_MILLIS = 2000

const TIMING = { queueMillis: Infinity, startMillis: 120_000, pollMillis: 10_000 }

/** Every deadline of the life cycle has passed this long after a change. Later polls would learn nothing, and are skipped. */
const AWAKE_MILLIS = 5 * TIMING.startMillis

const NO_COMMANDS = "A test cluster starts no processes, so `command` cannot be set. Use a real transport for that."

export const refuseCommand = ({ command }: Launch): Effect.Effect<void, InvalidConfig> =>
  command === undefined ? Effect.void : Effect.fail(new InvalidConfig({ message: NO_COMMANDS }))

export const planOf = ({ launch, tag, hosts, threads }: Omit<HostPlan, "argv" | "env" | "cwd">): HostPlan => ({
  launch,
  tag,
  hosts,
  threads,
  argv: [],
  env: {},
  cwd: "/",
})

export class Scheduler {
  readonly #options: SchedulerOptions
  readonly #watch: Watch
  readonly #jobs = new Map<JobId, Job>()
  #lastJob = 0
  #awakeUntil = 0
  /** The timer of the watch, while it waits for the next change. */
  #parked: (() => void) | undefined

  constructor(options: SchedulerOptions) {
    const { loop, warn } = options
    this.#options = options
    this.#watch = new Watch(
      {
        noun: "simulated job",
        poll: async (ids) => new Map(ids.map((id) => [id, this.#statusOf(id)])),
        cancel: (ids) => ids.forEach((id) => this.#cancel(id)),
        name: (id) => id,
        output: () => ({}),
      },
      TIMING,
      { url: "the simulated network", cluster: "test", secret: "", secretIsGenerated: false, warn, status: () => {} },
      { now: () => loop.now, after: (millis, run) => this.#afterIfAwake(millis, run) },
    )
  }

  submit(order: HostOrder): Placement {
    const ids = Array.from({ length: order.hosts }, (_, index) => this.#enqueue(order, index))
    this.#changed()
    this.#watch.add(order, ids, 0, 1)
    const placement = this.#watch.placement(order, this.#options.queueMillis > 0 ? "queued" : "now")
    return {
      ...placement,
      left: (index, how) => {
        this.#changed()
        placement.left(index, how)
      },
    }
  }

  #afterIfAwake(millis: number, run: () => void): () => void {
    const { loop } = this.#options
    if (loop.now < this.#awakeUntil) return loop.after(millis, run)
    this.#parked = run
    return () => {
      this.#parked = undefined
    }
  }

  #changed(): void {
    const { loop } = this.#options
    this.#awakeUntil = loop.now + AWAKE_MILLIS
    if (this.#parked) loop.post(this.#parked)
    this.#parked = undefined
  }

  #enqueue({ tag, threads }: HostOrder, index: number): JobId {
    const { loop, draw, queueMillis, wallMillis, startHost } = this.#options
    const { timeline } = loop
    const id = String(++this.#lastJob)
    const start = (): void => {
      if (loop.isDead) return
      this.#changed()
      const host = startHost({ role: "host", threads, tag, index, labels: [], place: `simulated job ${id}` }, (how) => {
        job.cancelTimer()
        this.#jobs.delete(id)
        this.#changed()
        loop.post(() => this.#watch.hostEnded(id, index, how, undefined))
      })
      job.host = host
      job.endsAt = timeline.now + wallMillis
      job.cancelTimer = timeline.after(wallMillis, () => host.end("was killed at the end of its wall time"))
    }
    const job: Job = { endsAt: Infinity, cancelTimer: timeline.after(draw() * (queueMillis + START_MILLIS), start) }
    this.#jobs.set(id, job)
    return id
  }

  #statusOf(id: JobId): Status {
    const job = this.#jobs.get(id)
    if (!job) return { standing: "ended", state: "ended" }
    if (!job.host) return { standing: "queued", state: "queued" }
    return { standing: "running", state: "running", leftMillis: job.endsAt - this.#options.loop.now }
  }

  #cancel(id: JobId): void {
    const job = this.#jobs.get(id)
    this.#jobs.delete(id)
    job?.cancelTimer()
    const host = job?.host
    if (!host) return
    const strike = () => host.loop.after(CANCEL_MILLIS, () => host.end("was cancelled"))
    host.loop.post(strike)
  }
}
