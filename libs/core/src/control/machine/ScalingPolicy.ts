/** Decides how many workers a cluster with `workers: { min, max }` should have. The caller supplies the time and acts. */
import type { WorkerId } from "../../base/ids.ts"

export interface Range {
  readonly min: number
  readonly max: number
  /** Workers for each host. Workers are asked for in whole hosts, as far as `max` allows. */
  readonly threads: number
  /** How long a worker must have had nothing to do before it is released. */
  readonly idleMillis: number
}

/** The cluster at one moment. */
export interface Load {
  /** Calls and items that wait for a worker. */
  readonly backlog: number
  /** Workers that were asked for and have not joined. A queued job counts at its full size. */
  readonly coming: number
  /** The workers that have joined, by host. A host is idle if none of them has work or owns anything. */
  readonly hosts: ReadonlyArray<{ readonly workers: ReadonlyArray<WorkerId>; readonly isIdle: boolean }>
}

export type Decision =
  | { readonly _tag: "Add"; readonly count: number }
  | { readonly _tag: "Release"; readonly workers: ReadonlyArray<WorkerId> }
  /** The workers that are on the way are no longer wanted. */
  | { readonly _tag: "Withdraw" }

/** A backlog must last this long to count, and the next step waits as long. A burst that clears sooner needs no help. */
const SUSTAIN_MILLIS = 500

/** The pause after a launch that failed. It doubles each time, so that a scheduler is not asked again and again. */
const FIRST_PAUSE_MILLIS = 5000
const MAX_PAUSE_MILLIS = 600_000

export class ScalingPolicy {
  readonly #range: Range
  /** When the backlog began, and the least that it has been since. */
  #pressure: { readonly since: number; least: number } | undefined
  #lastBacklogAt = -Infinity
  /** For each idle host, by its first worker. */
  #idleSince = new Map<WorkerId, number>()
  #pausedUntil = -Infinity
  #pauseMillis = FIRST_PAUSE_MILLIS

  constructor(range: Range) {
    this.#range = range
  }

  /** Whether more workers would be asked for now, if there were work for them. */
  mayGrow(now: number): boolean {
    return now >= this.#pausedUntil
  }

  /** Workers that were asked for will not come. */
  failed(now: number): void {
    if (!this.mayGrow(now)) return
    this.#pausedUntil = now + this.#pauseMillis
    this.#pauseMillis = Math.min(2 * this.#pauseMillis, MAX_PAUSE_MILLIS)
  }

  /** All workers of a launch have come. */
  succeeded(): void {
    this.#pauseMillis = FIRST_PAUSE_MILLIS
  }

  /** To be called a few times a second. */
  step(now: number, load: Load): Decision | undefined {
    const idle = load.hosts.filter((host) => host.isIdle).map(({ workers }) => workers[0]!)
    this.#idleSince = new Map(idle.map((first) => [first, this.#idleSince.get(first) ?? now]))
    const present = load.hosts.reduce((sum, host) => sum + host.workers.length, 0)
    if (load.backlog > 0) {
      this.#lastBacklogAt = now
      return this.#grow(now, load, present)
    }
    this.#pressure = undefined
    // What a backlog called for is kept for the next one, which is why nothing flaps.
    return now - this.#lastBacklogAt >= this.#range.idleMillis ? this.#shrink(now, load, present) : undefined
  }

  #grow(now: number, { backlog, coming }: Load, present: number): Decision | undefined {
    const pressure = (this.#pressure ??= { since: now, least: backlog })
    pressure.least = Math.min(pressure.least, backlog)
    if (present + coming > 0 && now - pressure.since < SUSTAIN_MILLIS) return undefined
    this.#pressure = { since: now, least: backlog }
    const { max, threads } = this.#range
    const count = Math.min(Math.ceil((pressure.least - coming) / threads) * threads, max - present - coming)
    return count > 0 && this.mayGrow(now) ? { _tag: "Add", count } : undefined
  }

  #shrink(now: number, { coming, hosts }: Load, present: number): Decision | undefined {
    const { min, idleMillis } = this.#range
    if (coming > 0 && present >= min) return { _tag: "Withdraw" }
    const released: Array<WorkerId> = []
    // Only whole hosts go, since a job is not given back before its last worker. The newest go first.
    for (const { workers } of hosts.toReversed()) {
      const isDue = now - (this.#idleSince.get(workers[0]!) ?? Infinity) >= idleMillis
      if (isDue && present - released.length - workers.length >= min) released.push(...workers)
    }
    return released.length > 0 ? { _tag: "Release", workers: released } : undefined
  }
}
