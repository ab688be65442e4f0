import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { WorkerId } from "../base/ids.ts"
import type { Node } from "../kernel/Node.ts"
import type { Arrival, Launch, Network } from "../plugins/Transport.ts"

/** When the workers of one place were lost, within the time that the budget looks back. */
export type Losses = ReadonlyArray<number>

/** Whoever waits for a launch. Without one, a failure is a warning. */
export interface LaunchWaiter {
  asked?(arrival: Arrival): void
  joined(workers: Array<WorkerId>): void
  fail(error: Error): void
}

/** A launch, until all its workers have joined or failed. */
export class Underway {
  readonly launch: Launch
  /** Workers that may still join. */
  left: number
  arrival: Arrival | undefined
  waiter: LaunchWaiter | undefined
  /** Whether any of its workers will never come. */
  hasFailed = false
  readonly admitted: Array<WorkerId> = []
  readonly joined: Array<WorkerId> = []
  /** For replacements, the record of each place. */
  readonly losses: Array<Losses>

  constructor(launch: Launch, waiter: LaunchWaiter | undefined, losses: Array<Losses>) {
    this.launch = launch
    this.left = launch.count
    this.waiter = waiter
    this.losses = losses
  }
}

export interface LaunchHooks {
  network(): Network
  /** The count of workers on the way has changed. `failure` says why, if some will never come. */
  changed(failure?: string): void
  /** Ends a worker whose launch was given up. */
  dismiss(worker: WorkerId): void
}

/** Keeps count of the workers that were asked for and have not joined. */
export class Launches {
  isOpen = false
  readonly underway = new Map<Launch, Underway>()
  readonly #node: Node
  readonly #hooks: LaunchHooks
  /** Replacements that wait for the end of the turn, so that those of one host make one launch. */
  readonly #replacing = new Map<Launch, Array<Losses>>()

  constructor(node: Node, hooks: LaunchHooks) {
    this.#node = node
    this.#hooks = hooks
  }

  get coming(): number {
    let coming = 0
    for (const { left, arrival } of this.underway.values()) if (arrival !== "open") coming += left
    for (const places of this.#replacing.values()) coming += places.length
    return coming
  }

  start(launch: Launch, waiter?: LaunchWaiter, losses: Array<Losses> = []): Underway {
    const underway = new Underway(launch, waiter, losses)
    this.underway.set(launch, underway)
    this.#hooks.changed()
    const asking = this.#node.fork(Effect.suspend(() => this.#hooks.network().launch(launch)))
    Fiber.runIn(asking, this.#node.scope).addObserver((exit) => {
      if (exit._tag === "Failure") return this.fail(launch, underway.left, Cause.squash(exit.cause) as Error)
      underway.arrival = exit.value
      this.isOpen ||= exit.value === "open"
      this.#settle(underway)
      underway.waiter?.asked?.(exit.value)
    })
    return underway
  }

  replace(launch: Launch, losses: Losses): void {
    if (this.#replacing.size === 0) this.#node.platform.defer(() => this.#startReplacements())
    const places = this.#replacing.get(launch) ?? []
    places.push(losses)
    this.#replacing.set(launch, places)
  }

  joined(launch: Launch, worker: WorkerId): void {
    const underway = this.underway.get(launch)
    if (!underway) return
    underway.joined.push(worker)
    underway.left--
    this.#settle(underway)
  }

  /** A launch that someone waits for fails as a whole. Any other goes on without those workers. */
  fail(launch: Launch, count: number, error: Error): void {
    const underway = this.underway.get(launch)
    if (!underway) return
    const { waiter } = underway
    underway.hasFailed = true
    if (waiter) {
      this.giveUp(underway)
      return waiter.fail(error)
    }
    this.#node.warn(error.message)
    underway.left -= Math.min(count, underway.left)
    this.#settle(underway, error.message)
  }

  /** Cancels what has not started, and ends what has. */
  giveUp(underway: Underway): void {
    if (!this.underway.delete(underway.launch)) return
    this.#hooks.network().abandon(underway.launch)
    for (const worker of underway.admitted) this.#hooks.dismiss(worker)
    this.#hooks.changed()
  }

  /** Cancels what has not started. Those that have joined stay, and so do the ones that are `starting`. */
  withdraw(underway: Underway, starting: number): void {
    this.#hooks.network().abandon(underway.launch)
    underway.left = starting
    this.#settle(underway)
  }

  /** The cluster is closing. */
  abandonAll(error: Error): void {
    this.#replacing.clear()
    for (const { launch, waiter } of Array.from(this.underway.values())) {
      this.underway.delete(launch)
      this.#hooks.network().abandon(launch)
      waiter?.fail(error)
    }
  }

  #settle(underway: Underway, failure?: string): void {
    const isDone = underway.left === 0 && (underway.arrival !== undefined || failure !== undefined)
    const wasUnderway = isDone && this.underway.delete(underway.launch)
    this.#hooks.changed(failure)
    if (wasUnderway) underway.waiter?.joined(underway.joined.sort((a, b) => a - b))
  }

  #startReplacements(): void {
    for (const [launch, places] of this.#replacing) {
      this.#replacing.delete(launch)
      this.start({ ...launch, count: places.length }, undefined, places)
    }
  }
}
