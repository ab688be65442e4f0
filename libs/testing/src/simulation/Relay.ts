/** The endpoint of a program's node. As on a real one it has a thread of its own, and so answers while the program computes. */
import type { FrameBatch, Port, WorkerId } from "tutti/plugin"
import type { Address, Custodian, EndpointIo } from "#host"
import { withCustody } from "./custody.ts"
import { departing } from "./departing.ts"
import type { World } from "./Host.ts"
import { Loop } from "./Loop.ts"
import type { Process } from "./Process.ts"
import type { Thread } from "./Thread.ts"
import { MAX_PACKET_BYTES, type Site } from "./Wire.ts"

type Commanded<Command> = Site["endpoint"] & { command(command: Command): void }

export interface RelayOptions<Event, Command> {
  readonly process: Process
  readonly address: Address
  /** The node's. */
  readonly thread: Thread
  readonly isDiscoverable?: boolean
  build(io: EndpointIo<Event>): Commanded<Command>
  /** Runs on the node's thread. */
  hear(event: Event): void
}

export class Relay<Event, Command> {
  readonly #world: World
  readonly #options: RelayOptions<Event, Command>
  readonly #loop: Loop
  readonly #endpoint: Commanded<Command>
  #custodian: Custodian | undefined
  #receive: ((from: WorkerId, batch: FrameBatch) => void) | undefined
  /** What has come for a node that is not made yet. */
  readonly #early: Array<readonly [WorkerId, FrameBatch]> = []

  constructor(world: World, options: RelayOptions<Event, Command>) {
    const { process, address, thread, isDiscoverable = false, build, hear } = options
    this.#world = world
    this.#options = options
    this.#loop = process.own(new Loop(world.timeline))
    this.#endpoint = build({
      address,
      maxPacketBytes: MAX_PACKET_BYTES,
      transmit: (to, parts) => world.wire.transmit(address, to, parts),
      deliver: (from, _to, batch) =>
        thread.post(() => (this.#receive ? this.#receive(from, batch) : this.#early.push([from, batch]))),
      signal: (_from, _to, [, ticket]) => ticket,
      emit: (event) => thread.post(() => hear(event)),
    })
    process.plug(address, { loop: this.#loop, endpoint: this.#endpoint, isDiscoverable })
  }

  /** It follows what the node has sent so far. */
  command(command: Command): void {
    this.#enter(() => {
      this.#custodian?.flush()
      this.#endpoint.command(command)
    })
  }

  portFor(id: WorkerId): Port {
    const { address, thread } = this.#options
    const endpoint = this.#endpoint
    const hostsWay: Port = {
      listen: (receive) => {
        this.#receive = receive
        for (const [from, batch] of this.#early.splice(0)) receive(from, batch)
      },
      send: (to, batch) => this.#loop.enter(() => endpoint.send(id, to, batch)),
      signal: (to, signal, answer) =>
        this.#loop.enter(() => endpoint.signal(id, to, signal, answer && ((it) => thread.post(() => answer(it))))),
      sharesMemory: () => false,
      forget: () => {},
    }
    const place = { id, address, thread, parent: this.#loop }
    const { port, custodian } = withCustody(place, hostsWay, hostsWay.send, this.#world.links)
    this.#custodian = custodian
    return departing(port, thread)
  }

  /** Ends its thread, once that has carried out the commands so far. */
  shut(): void {
    const { process, address } = this.#options
    this.#enter(() => {
      process.unplug(address)
      process.kill(this.#loop)
    })
  }

  #enter(run: () => void): void {
    this.#world.timeline.at(this.#options.thread.now, () => this.#loop.enter(run))
  }
}
