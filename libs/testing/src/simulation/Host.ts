/** A simulated process: a real endpoint, and real workers on simulated threads. */

import {
  type FrameBatch,
  type Port,
  SharedProgress,
  type Signal,
  type WorkerId,
  type WorkerSettings,
} from "tutti/plugin"
import { type Platform, startWorker } from "#core"
import { type Address, type Custodian, type JoinRequest, MemberEndpoint, type MemberEvent, STOPPED } from "#host"
import { withCustody } from "./custody.ts"
import { departing } from "./departing.ts"
import type { LinkNetwork } from "./LinkNetwork.ts"
import { Loop } from "./Loop.ts"
import { Process } from "./Process.ts"
import type { Thread } from "./Thread.ts"
import type { Timeline } from "./Timeline.ts"
import { MAX_PACKET_BYTES, type Wire } from "./Wire.ts"

/** What a host needs of the simulation. */
export interface World {
  readonly timeline: Timeline
  readonly wire: Wire
  readonly links: LinkNetwork | undefined
  /** Makes the thread of a worker that starts on that host. */
  seat(worker: WorkerId, host: Host): { readonly thread: Thread; readonly platform: Platform }
}

interface Worker {
  readonly thread: Thread
  readonly progress: SharedProgress
  custodian?: Custodian | undefined
  receive?: (from: WorkerId, batch: FrameBatch) => void
}

/**
 * The callers that a worker's `SharedProgress` tracks: fewer than on a real host, so that 10,000 workers fit in one
 * process. Callers with a higher id can recall nothing.
 */
const TRACKED_CALLERS = 1024

export class Host {
  readonly address: Address
  readonly process: Process
  /** Its main thread. */
  readonly loop: Loop
  readonly #world: World
  readonly #endpoint: MemberEndpoint
  readonly #workers = new Map<WorkerId, Worker>()
  readonly #onExit: (how: string) => void
  #settings: WorkerSettings | undefined

  /** `onExit` gets a reason that completes "it ...". It is not called for a death that nobody could observe. */
  constructor(world: World, address: Address, joinRequest: JoinRequest, onExit: (how: string) => void) {
    this.#world = world
    this.address = address
    this.#onExit = onExit
    this.process = new Process(world.wire)
    this.loop = this.process.own(new Loop(world.timeline))
    this.#endpoint = new MemberEndpoint(
      {
        address,
        maxPacketBytes: MAX_PACKET_BYTES,
        transmit: (to, parts) => world.wire.transmit(address, to, parts),
        deliver: (from, to, batch) => this.#deliver(from, to, batch),
        signal: (from, to, signal) => this.#signal(from, to, signal),
        emit: (event) => this.#handle(event),
      },
      joinRequest,
    )
    this.process.plug(address, { loop: this.loop, endpoint: this.#endpoint })
  }

  /** Ends one worker's thread. The host lives, and tells the controller what that worker had started. */
  endWorker(id: WorkerId, reason: string): void {
    const worker = this.#workers.get(id)
    if (!worker || worker.thread.isDead) return
    this.process.kill(worker.thread)
    this.loop.after(0, () => {
      worker.custodian?.close()
      this.#workers.delete(id)
      const loss = { reason, evidence: worker.progress.evidence() }
      this.#endpoint.command({ kind: "tell", note: { kind: "exited", worker: id, loss, stuck: false } })
    })
  }

  /** Ends the process. Without `how`, its exit goes unobserved, as when a machine loses power. */
  end(how?: string): void {
    if (this.loop.isDead) return
    this.process.end()
    this.#workers.clear()
    if (how !== undefined) this.#onExit(how)
  }

  /** The replica that started it has died. It says so to the candidates, and leaves. */
  orphan(replica: Address): void {
    this.loop.after(0, () => {
      this.#endpoint.command({ kind: "mourn", address: replica, exit: { reason: "has died, as one of its hosts saw" } })
      this.#endpoint.command({ kind: "leave", ending: { how: "lost", reason: "lost the process that had started it" } })
    })
  }

  #handle(event: MemberEvent): void {
    if (event.kind === "ended") return this.end(event.ending.reason)
    if (event.kind !== "note") return
    const { note } = event
    if (note.kind === "welcome") this.#settings = note.settings
    else if (note.kind === "start") this.#start(note.worker)
    else if (note.kind === "stop") this.endWorker(note.worker, STOPPED)
  }

  #start(id: WorkerId): void {
    const { thread, platform } = this.#world.seat(id, this)
    const worker: Worker = { thread, progress: SharedProgress.make(TRACKED_CALLERS) }
    this.#workers.set(id, worker)
    this.process.own(thread)
    const settings = { ...this.#settings!, process: this.address }
    const seat = { id, port: this.#portOf(id, worker), ledger: worker.progress, settings }
    thread.after(0, () => startWorker(seat, platform))
  }

  #portOf(id: WorkerId, worker: Worker): Port {
    const { thread } = worker
    const toHost = (run: () => void): void => this.loop.enter(() => this.#workers.has(id) && run())
    const forward = (to: WorkerId, batch: FrameBatch): void =>
      this.#workers.has(to) ? this.#deliver(id, to, batch) : this.#endpoint.send(id, to, batch)
    const hostsWay: Port = {
      listen: (receive) => {
        worker.receive = receive
      },
      send: (to, batch) => toHost(() => forward(to, batch)),
      signal: (to, signal, answer) =>
        toHost(() => {
          const reply = answer && ((started: number) => void thread.post(() => answer(started)))
          if (!this.#workers.has(to)) return this.#endpoint.signal(id, to, signal, reply)
          const started = this.#signal(id, to, signal)
          reply?.(started)
        }),
      sharesMemory: () => false,
      forget: () => {},
    }
    const place = { id, address: this.address, thread, parent: this.loop }
    const { port, custodian } = withCustody(place, hostsWay, forward, this.#world.links)
    worker.custodian = custodian
    return departing(port, thread, () => this.#workers.has(id))
  }

  #deliver(from: WorkerId, to: WorkerId, batch: FrameBatch): void {
    const worker = this.#workers.get(to)
    worker?.thread.post(() => worker.receive?.(from, batch))
  }

  #signal(from: WorkerId, to: WorkerId, signal: Signal): number {
    return this.#workers.get(to)?.progress.apply(from, signal) ?? signal[1]
  }
}
