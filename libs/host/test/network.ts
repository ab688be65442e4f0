/** Endpoints on a network that loses, repeats and reorders packets, as a seed decides. Time moves only when told to. */

import type { FrameBatch, WorkerId } from "tutti/plugin"
import {
  type Address,
  ControllerEndpoint,
  type ControllerEvent,
  DISCOVERY_ADDRESS,
  type EndpointIo,
  type JoinRequest,
  type Liveness,
  MemberEndpoint,
  type MemberEvent,
} from "#host"
import { type CandidateEvent, CoordinatorEndpoint } from "#host/replicas"

type ControllerInfo = ConstructorParameters<typeof ControllerEndpoint>[2]

export const seeded = (seed: number) => (): number => {
  seed = (seed + 0x6d2b79f5) | 0
  let mixed = Math.imul(seed ^ (seed >>> 15), seed | 1)
  mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
  return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
}

export interface NetworkProfile {
  readonly seed?: number
  readonly loss?: number
  readonly duplication?: number
  readonly maxDelayMillis?: number
  readonly maxPacketBytes?: number
}

export interface Site<S, Event> {
  readonly address: Address
  readonly endpoint: S
  readonly events: Array<Event>
  readonly batches: Array<{ from: WorkerId; to: WorkerId; batch: FrameBatch }>
  /** What it said of other programs with the cluster's name. */
  readonly contests: Array<string>
  /** It neither ticks nor reads, and what is sent to it waits. */
  frozen: boolean
  tickAt?: number
  onEvent?(event: Event): void
}

const STEP_MILLIS = 10

export const LIVENESS: Liveness = { silenceMillis: 10_000, downtimeMillis: 60_000 }

export class Network {
  readonly controller: Site<ControllerEndpoint, ControllerEvent>
  readonly #profile: NetworkProfile
  readonly #random: () => number
  readonly #controllers: Array<Address> = []
  readonly #sites = new Map<Address, Site<ControllerEndpoint | CoordinatorEndpoint | MemberEndpoint, unknown>>()
  #queue: Array<{ readonly at: number; readonly to: Address; readonly bytes: Buffer }> = []
  readonly #timers = new Set<{ readonly at: number; action(): void }>()
  #now = 0
  #lastWorker = 1
  /** Every packet that was sent. */
  readonly log: Array<{ from: Address; to: Address; bytes: Buffer }> = []
  isCut = (_from: Address, _to: Address, _bytes: Buffer): boolean => false

  constructor(profile: NetworkProfile = {}, program?: ControllerInfo) {
    this.#profile = profile
    this.#random = seeded(profile.seed ?? 1)
    this.controller = this.addController(program)
  }

  /** All controllers listen at one discovery address. */
  addController(program?: ControllerInfo): Site<ControllerEndpoint, ControllerEvent> {
    const site = this.#site((io: EndpointIo<ControllerEvent>) => new ControllerEndpoint(io, LIVENESS, program))
    this.#controllers.push(site.address)
    return site
  }

  /** A candidate listens at the discovery address too. */
  addCandidate(program?: ControllerInfo): Site<CoordinatorEndpoint, CandidateEvent> {
    const site = this.#site((io: EndpointIo<CandidateEvent>) => new CoordinatorEndpoint(io, LIVENESS, program))
    this.#controllers.push(site.address)
    return site
  }

  get now(): number {
    return this.#now
  }

  after(millis: number, action: () => void): () => void {
    const timer = { at: this.#now + millis, action }
    this.#timers.add(timer)
    return () => this.#timers.delete(timer)
  }

  apply(joinRequest: Partial<JoinRequest> = {}, maxPacketBytes?: number): Site<MemberEndpoint, MemberEvent> {
    const hello = { role: "host", threads: 1, place: "here", labels: [] } as const
    return this.#site(
      (io: EndpointIo<MemberEvent>) => new MemberEndpoint(io, { hello, ...joinRequest }),
      maxPacketBytes,
    )
  }

  /** Hosts that have joined, with one worker each. */
  hosts(
    count: number,
    maxPacketBytes?: number,
  ): Array<Site<MemberEndpoint, MemberEvent> & { readonly worker: WorkerId }> {
    const sites = Array.from({ length: count }, () =>
      Object.assign(this.apply({}, maxPacketBytes), { worker: ++this.#lastWorker }),
    )
    this.until(() => sites.every(({ events }) => events.length > 0))
    for (const { address, worker } of sites)
      this.controller.endpoint.command({ kind: "tell", address, note: { kind: "start", worker } })
    this.until(() => sites.every(({ events }) => events.length > 1))
    return sites
  }

  broker(state: "up" | "down"): void {
    this.isCut = () => state === "down"
    for (const { endpoint } of this.#sites.values()) endpoint[state === "up" ? "carrierUp" : "carrierDown"]()
  }

  /** Bytes that are on their way to a site. */
  waitingFor({ address }: { readonly address: Address }): number {
    return this.#queue.reduce((sum, { to, bytes }) => sum + (to === address ? bytes.length : 0), 0)
  }

  pass(millis: number): void {
    const end = this.#now + millis
    while (this.#now < end) this.#step()
  }

  until(isDone: () => boolean): void {
    const end = this.#now + 120_000
    while (!isDone()) {
      if (this.#now > end) throw new Error("Two simulated minutes were not enough.")
      this.#step()
    }
  }

  #step(): void {
    this.#now += STEP_MILLIS
    for (const timer of this.#timers) if (timer.at <= this.#now && this.#timers.delete(timer)) timer.action()
    const queue = this.#queue
    this.#queue = []
    const isDue = ({ at, to }: (typeof queue)[number]) => at <= this.#now && !this.#sites.get(to)?.frozen
    const due = queue.filter(isDue).sort((a, b) => a.at - b.at)
    this.#queue = queue.filter((packet) => !isDue(packet))
    for (const { to, bytes } of due) this.#sites.get(to)?.endpoint.receive(bytes)
    for (const site of this.#sites.values()) {
      if (site.frozen || this.#now < site.tickAt) continue
      site.tickAt = this.#now + site.endpoint.tickMillis
      site.endpoint.tick(this.#now)
    }
  }

  #transmit(from: Address, to: Address, parts: ReadonlyArray<Uint8Array>): void {
    const { loss = 0, duplication = 0, maxDelayMillis = 0, maxPacketBytes = Infinity } = this.#profile
    const bytes = Buffer.concat(parts)
    if (bytes.length > maxPacketBytes) throw new Error(`A packet of ${bytes.length} bytes is too large.`)
    this.log.push({ from, to, bytes })
    if (this.isCut(from, to, bytes) || this.#random() < loss) return
    for (let copies = this.#random() < duplication ? 2 : 1; copies > 0; copies--)
      this.#queue.push({ at: this.#now + this.#random() * maxDelayMillis, to, bytes })
  }

  #site<S extends ControllerEndpoint | CoordinatorEndpoint | MemberEndpoint, Event>(
    build: (io: EndpointIo<Event>) => S,
    maxPacketBytes = this.#profile.maxPacketBytes ?? 65_536,
  ) {
    const address = 100 + this.#sites.size
    const events: Array<Event> = []
    const contests: Array<string> = []
    const batches: Site<S, Event>["batches"] = []
    const endpoint = build({
      address,
      maxPacketBytes,
      transmit: (to, parts) => {
        for (const each of to === DISCOVERY_ADDRESS ? this.#controllers : [to]) this.#transmit(address, each, parts)
      },
      deliver: (from, to, batch) => batches.push({ from, to, batch }),
      signal: (_from, to, [, ticket]) => 1000 * to + ticket,
      emit: (event) => {
        events.push(event)
        site.onEvent?.(event)
      },
      contested: (warning) => contests.push(warning),
    })
    const site: Site<S, Event> = { address, endpoint, events, batches, contests, frozen: false }
    this.#sites.set(address, site)
    return site
  }
}
