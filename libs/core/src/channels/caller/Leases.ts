/** A putter's side of leased capacity. */

import type { WorkerId } from "../../base/ids.ts"
import type { Serialized } from "../../codec/Payload.ts"
import type { Barrier, Hold, Unsettled } from "../../kernel/Barrier.ts"
import type { Node } from "../../kernel/Node.ts"
import { ask, serve } from "../../kernel/requests.ts"
import { CHANNEL_PUSH, CHANNEL_RECALL, CHANNEL_RETURN } from "../../protocol/channels.ts"
import type { RpcSession } from "../../rpc/RpcSession.ts"

export const recallLease = serve(CHANNEL_RECALL, (node, id, _answer, from) =>
  node.get(Leases).find(from, id)?.giveBack(),
)

/** Room in one remote channel that this node may fill without asking. Any body that has a share in it ends it. */
export class Lease implements Unsettled {
  credit = 0
  readonly #node: Node
  readonly #session: RpcSession
  readonly #id: number
  /** The barriers of those who have a share, each with whether an item was put behind it. */
  readonly #sharers = new Map<Barrier, boolean>()
  readonly #holds: Array<Hold> = []
  #lastPutter: Barrier | undefined
  /** Present once it has been given back: who waits for the owner's answer. */
  #onReturned: Array<() => void> | undefined

  constructor(node: Node, owner: WorkerId, id: number) {
    this.#node = node
    this.#session = node.session(owner)
    this.#id = id
  }

  /** Room that is not used would hold up a close of the channel, so whoever asked for it gives it back as it ends. */
  extend(count: number, barrier: Barrier): void {
    this.credit += count
    if (!this.#sharers.has(barrier)) this.#share(barrier, false)
  }

  /** Needs credit. It throws, with none spent, where the item cannot go to the owner. */
  push(item: Serialized, barrier: Barrier): void {
    this.#session.notify(CHANNEL_PUSH, this.#id, item)
    this.credit--
    if (barrier !== this.#lastPutter) this.#share(barrier, true)
    this.#node.flusher.peerWaits(this.#session)
  }

  settle(done: () => void, barrier: Barrier): void {
    this.giveBack()
    if (this.#sharers.size === 0 || (this.#sharers.get(barrier) === false && barrier !== this.#node.barrier)) done()
    else this.#onReturned!.push(done)
  }

  /** Returns what is unused. Frames arrive in order, so the answer proves that every item has arrived. */
  giveBack(): void {
    if (this.#onReturned) return
    const listeners: Array<() => void> = []
    const unused = this.credit
    this.#onReturned = listeners
    this.credit = 0
    this.#node.get(Leases).remove(this.#session.peer, this.#id)
    const returned = (): void => {
      for (const hold of this.#holds.splice(0)) hold.release()
      this.#sharers.clear()
      for (const listener of listeners) listener()
    }
    ask(this.#node, this.#session.peer, CHANNEL_RETURN, [this.#id, unused], { reply: returned, fail: returned })
  }

  #share(barrier: Barrier, hasPut: boolean): void {
    if (hasPut) this.#lastPutter = barrier
    if (!this.#sharers.has(barrier)) this.#holds.push(barrier.add(this))
    this.#sharers.set(barrier, hasPut)
  }
}

/** The leases that a node holds. */
export class Leases {
  readonly #node: Node
  readonly #byOwner = new Map<WorkerId, Map<number, Lease>>()

  constructor(node: Node) {
    this.#node = node
  }

  find(owner: WorkerId, id: number): Lease | undefined {
    return this.#byOwner.get(owner)?.get(id)
  }

  granted(owner: WorkerId, id: number, count: number, barrier: Barrier): Lease {
    const lease = this.find(owner, id) ?? new Lease(this.#node, owner, id)
    this.#byOwner.set(owner, (this.#byOwner.get(owner) ?? new Map()).set(id, lease))
    lease.extend(count, barrier)
    return lease
  }

  remove(owner: WorkerId, id: number): void {
    this.#byOwner.get(owner)?.delete(id)
  }

  peerLost(peer: WorkerId): void {
    for (const lease of this.#byOwner.get(peer)?.values() ?? []) lease.giveBack()
    this.#byOwner.delete(peer)
  }
}
