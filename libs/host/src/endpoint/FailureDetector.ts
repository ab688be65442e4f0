/** The timeouts of failure detection. The controller's values apply to the whole cluster. */
export interface Liveness {
  /** A process that is silent for this long is lost. */
  readonly silenceMillis: number
  /** The broker may be out of reach for this long, and none of that counts as silence. */
  readonly downtimeMillis: number
}

export const defaultLiveness: Liveness = { silenceMillis: 10_000, downtimeMillis: 60_000 }

export const showMillis = (millis: number): string => `${Number((millis / 1000).toFixed(2))} s`

/**
 * A timeout-based failure detector. Its clock runs only while this process could have heard from others: it stops while
 * the broker is down, and skips most of a pause of this process. So no peer is blamed for an outage of ours.
 */
export class FailureDetector {
  liveness: Liveness
  #time = 0
  #elapsed = 0
  #downtime: number | undefined
  #upAt = 0
  #lastTick: number | undefined

  constructor(liveness: Liveness) {
    this.liveness = liveness
  }

  get time(): number {
    return this.#time
  }

  /** The time since the first tick, with pauses and outages. */
  get elapsed(): number {
    return this.#elapsed
  }

  get isDown(): boolean {
    return this.#downtime !== undefined
  }

  /** Whether the broker has been down for longer than it may be. */
  get isDowntimeExceeded(): boolean {
    return this.#downtime !== undefined && this.#downtime > this.liveness.downtimeMillis
  }

  /** Ten heartbeats fit in the silence, so that a few may be lost or late. */
  get heartbeatMillis(): number {
    return this.liveness.silenceMillis / 10
  }

  tick(now: number): void {
    const passed = Math.min(now - (this.#lastTick ?? now), this.liveness.silenceMillis / 4)
    this.#elapsed += now - (this.#lastTick ?? now)
    this.#lastTick = now
    if (this.#downtime === undefined) this.#time += passed
    else this.#downtime += passed
  }

  down(): void {
    this.#downtime ??= 0
  }

  up(): void {
    this.#downtime = undefined
    this.#upAt = this.#time
  }

  /** Whether a member of a replicated cluster has done without a coordinator for too long. */
  hasWaitedOutDowntime(since: number): boolean {
    const { silenceMillis, downtimeMillis } = this.liveness
    return this.hasWaited(since, Math.max(1, downtimeMillis / silenceMillis))
  }

  /**
   * Whether that many silence timeouts have passed since a time on this clock. The end of a broker's outage restarts
   * every timeout, because the peers have to reconnect too.
   */
  hasWaited(since: number, silences = 1): boolean {
    return this.#time - Math.max(since, this.#upAt) > silences * this.liveness.silenceMillis
  }
}
