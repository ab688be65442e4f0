/**
 * How a member of a replicated cluster follows its coordinators. The node knows each as node 1, while on the wire each
 * has the id of its epoch. These always hold:
 *
 * - The first batch from a later epoch ends the session with node 1, and begins another.
 * - A batch from an earlier epoch is dropped, and one that was written for an earlier epoch cannot reach a later one.
 * - A request to node 1 stands until it is answered or cancelled. Each new coordinator is sent it again, in the order of
 *   asking, so a request must be safe to repeat. What is only told may be lost.
 */

import type { Cancel } from "../base/Cancel.ts"
import { CONTROLLER, coordinatorOf, type Epoch, epochOf, type WorkerId } from "../base/ids.ts"
import type { Draft, FrameBatch, Port } from "../rpc/Port.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import type { Signal } from "../rpc/SharedProgress.ts"

interface Standing {
  readonly answer: Pending<never>
  /** Sends it on the present session. */
  send(): void
  cancel: Cancel
}

/** What a change of coordinator needs from the node. */
export interface Follower {
  /** Ends the session with node 1, as one that another will follow. */
  dropCoordinator(): void
  /** All that stood has been sent to the new coordinator. */
  caughtUp(): void
}

export class Succession implements Port {
  /** That of the latest coordinator that this node has heard from. It is 0 before the first. */
  epoch: Epoch = 0
  /** Each hears of every new coordinator. */
  readonly listeners = new Set<(epoch: Epoch) => void>()
  readonly #port: Port
  readonly #follower: Follower
  readonly #standing = new Set<Standing>()
  #lastSerial = 0

  constructor(port: Port, follower: Follower) {
    this.#port = port
    this.#follower = follower
  }

  /** A number by which a coordinator can tell that a request is one that its predecessor had begun. */
  nextSerial(): number {
    return ++this.#lastSerial
  }

  /** Makes a request that stands. `start` sends it, as often as there is a new coordinator. */
  stand<A>(answer: Pending<A>, start: (answer: Pending<A>) => Cancel): Cancel {
    const ends = (): boolean => this.#standing.delete(standing)
    const heard: Pending<A> = {
      reply: (value) => ends() && answer.reply(value),
      fail: (error) => ends() && answer.fail(error),
      item: (value) => answer.item?.(value),
    }
    const standing: Standing = { answer, send: () => (standing.cancel = start(heard)), cancel: () => {} }
    this.#standing.add(standing)
    standing.send()
    return () => ends() && standing.cancel()
  }

  listen(receive: (from: WorkerId, batch: FrameBatch) => void): void {
    this.#port.listen((from, batch) => {
      const epoch = epochOf(from)
      if (epoch === undefined) return receive(from, batch)
      if (epoch < this.epoch) return
      if (epoch > this.epoch) this.#follow(epoch)
      receive(CONTROLLER, batch)
    })
  }

  send(to: WorkerId, batch: FrameBatch): void {
    if (this.#reaches(to)) this.#port.send(this.#onWire(to), batch)
  }

  signal(to: WorkerId, signal: Signal, answer?: (started: number) => void): void {
    this.#port.signal(this.#onWire(to), signal, answer)
  }

  draftFor(to: WorkerId): Draft | undefined {
    return this.#reaches(to) ? this.#port.draftFor?.(this.#onWire(to)) : undefined
  }

  sharesMemory(to: WorkerId): boolean {
    return to !== CONTROLLER && this.#port.sharesMemory(to)
  }

  forget(node: WorkerId): void {
    if (this.#reaches(node)) this.#port.forget(this.#onWire(node))
  }

  #reaches(node: WorkerId): boolean {
    return node !== CONTROLLER || this.epoch > 0
  }

  #onWire(node: WorkerId): WorkerId {
    return node === CONTROLLER ? coordinatorOf(this.epoch) : node
  }

  #follow(epoch: Epoch): void {
    const open = [...this.#standing]
    for (const standing of open) standing.cancel()
    this.forget(CONTROLLER)
    this.epoch = epoch
    this.#follower.dropCoordinator()
    for (const standing of open) {
      if (!this.#standing.has(standing)) continue
      standing.answer.resent?.()
      standing.send()
    }
    this.#follower.caughtUp()
    for (const listener of this.listeners) listener(epoch)
  }
}
