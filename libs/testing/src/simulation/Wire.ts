/** The simulated network between endpoints, and the ticks that they need. */
import { type Address, DISCOVERY_ADDRESS, isHeartbeat, type Liveness, type MemberEndpoint } from "#host"
import type { Loop } from "./Loop.ts"
import type { Process } from "./Process.ts"
import type { Draw } from "./random.ts"
import type { Timeline } from "./Timeline.ts"

export interface NetworkProfile {
  readonly minDelayMillis: number
  readonly maxDelayMillis: number
  readonly loss: number
  readonly duplication: number
  readonly linkFailure: number
}

/** An endpoint on the network. */
export interface Site {
  readonly process: Process
  readonly loop: Loop
  readonly endpoint: Pick<MemberEndpoint, "send" | "signal" | "receive" | "tick" | "carrierDown" | "carrierUp">
  /** Whether it also listens at the discovery address, as controllers and candidates do. */
  readonly isDiscoverable?: boolean
}

/** What a NATS server takes by default. */
export const MAX_PACKET_BYTES = 2 ** 20

/** A network within one rack. */
export const DEFAULT_PROFILE: NetworkProfile = {
  minDelayMillis: 0.1,
  maxDelayMillis: 0.2,
  loss: 0,
  duplication: 0,
  linkFailure: 0,
}

/**
 * How long the network keeps ticking after traffic. It outlasts an endpoint's wait before it repeats a discovery
 * request or a probe, so whatever is unfinished keeps the network awake.
 */
const AWAKE_MILLIS = 1000

export class Wire {
  profile = DEFAULT_PROFILE
  /** All that was sent so far, whether or not it arrived. */
  readonly traffic = { packets: 0, bytes: 0 }
  /** Sees each packet as it is sent. */
  tap: ((from: Address, to: Address) => void) | undefined
  readonly #timeline: Timeline
  readonly #draw: Draw
  readonly #liveness: Liveness
  readonly #tickMillis: number
  readonly #sites = new Map<Address, Site>()
  readonly #discoverable = new Set<Address>()
  /** The process of each address that there has been. */
  readonly #processes = new Map<Address, Process>()
  readonly #sleepers = new Set<() => void>()
  #cuts: Array<(from: Process | undefined, to: Process | undefined) => boolean> = []
  #isBrokerUp = true
  /** The endpoints' clock. It stops while the network is idle and heartbeats are skipped, so they see no silence. */
  #endpointTime = 0
  #awakeUntil = 0
  #isTicking = false

  constructor(timeline: Timeline, draw: Draw, liveness: Liveness) {
    this.#timeline = timeline
    this.#draw = draw
    this.#liveness = liveness
    this.#tickMillis = Math.min(100, liveness.silenceMillis / 10)
  }

  plug(address: Address, site: Site): void {
    this.#sites.set(address, site)
    this.#processes.set(address, site.process)
    if (site.isDiscoverable) this.#discoverable.add(address)
    if (!this.#isBrokerUp) site.endpoint.carrierDown()
    site.endpoint.tick(this.#endpointTime)
    this.#stayAwake(AWAKE_MILLIS)
  }

  unplug(address: Address): void {
    this.#sites.delete(address)
    this.#discoverable.delete(address)
  }

  /** Ends the processes that are left, and with them the ticks. */
  close(): void {
    for (const { process } of this.#sites.values()) process.end()
  }

  transmit(from: Address, to: Address, parts: ReadonlyArray<Uint8Array>): void {
    const bytes = parts.length === 1 ? parts[0]! : Buffer.concat(parts)
    this.traffic.packets++
    this.traffic.bytes += bytes.length
    this.tap?.(from, to)
    if (!isHeartbeat(bytes)) this.#stayAwake(AWAKE_MILLIS + this.profile.maxDelayMillis)
    if (to !== DISCOVERY_ADDRESS) this.#carry(from, to, bytes)
    else for (const listener of this.#discoverable) this.#carry(from, listener, bytes)
  }

  /** Runs a function now or, if the network rests, once it wakes. Returns what cancels it. */
  whenAwake(run: () => void): () => void {
    if (this.#isTicking) run()
    else this.#sleepers.add(run)
    return () => void this.#sleepers.delete(run)
  }

  cut(separates: (from: Process | undefined, to: Process | undefined) => boolean): void {
    this.#cuts.push(separates)
  }

  mend(): void {
    this.#cuts = []
  }

  setBroker(isUp: boolean): void {
    if (isUp === this.#isBrokerUp) return
    this.#isBrokerUp = isUp
    for (const { loop, endpoint } of this.#sites.values())
      loop.after(0, () => (isUp ? endpoint.carrierUp() : endpoint.carrierDown()))
  }

  /** Keeps heartbeats running long enough for failure detection to notice a fault that was just made. */
  disturb(): void {
    const { silenceMillis, downtimeMillis } = this.#liveness
    this.#stayAwake(
      AWAKE_MILLIS + this.profile.maxDelayMillis + silenceMillis + (this.#isBrokerUp ? 0 : downtimeMillis),
    )
  }

  /** Whether a partition lies between the two. */
  separates(from: Address, to: Address): boolean {
    if (this.#cuts.length === 0) return false
    const [one, other] = [this.#processes.get(from), this.#processes.get(to)]
    return this.#cuts.some((separates) => separates(one, other) || separates(other, one))
  }

  #carry(from: Address, to: Address, bytes: Uint8Array): void {
    const { minDelayMillis, maxDelayMillis, loss, duplication } = this.profile
    if (this.#isCut(from, to) || this.#draw() < loss) return
    for (let copies = this.#draw() < duplication ? 2 : 1; copies > 0; copies--) {
      this.#timeline.after(minDelayMillis + this.#draw() * (maxDelayMillis - minDelayMillis), () => {
        const site = this.#sites.get(to)
        if (site && !this.#isCut(from, to)) site.loop.enter(() => site.endpoint.receive(bytes))
      })
    }
  }

  #isCut(from: Address, to: Address): boolean {
    return !this.#isBrokerUp || this.separates(from, to)
  }

  #stayAwake(millis: number): void {
    this.#awakeUntil = Math.max(this.#awakeUntil, this.#timeline.now + millis)
    if (this.#isTicking) return
    this.#isTicking = true
    this.#timeline.after(this.#tickMillis, this.#tick)
    for (const run of this.#sleepers) run()
    this.#sleepers.clear()
  }

  /** Heartbeats that are sure to arrive in time change nothing. Skipping them is what makes an idle hour free. */
  readonly #tick = (): void => {
    this.#endpointTime += this.#tickMillis
    for (const { loop, endpoint } of this.#sites.values()) if (!loop.isFrozen) endpoint.tick(this.#endpointTime)
    const { loss, maxDelayMillis } = this.profile
    const isSure = loss === 0 && maxDelayMillis < this.#liveness.silenceMillis / 2
    this.#isTicking = this.#sites.size > 0 && (!isSure || this.#timeline.now < this.#awakeUntil)
    if (this.#isTicking) this.#timeline.after(this.#tickMillis, this.#tick)
  }
}
