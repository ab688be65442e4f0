/** The large values of futures that one node holds, or is fetching. protocol/futures.ts says how they travel. */

import * as Effect from "effect/Effect"
import type { Cancel } from "../../base/Cancel.ts"
import type { ClusterError } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import { Waitlist } from "../../base/Waitlist.ts"
import { lentMemory, type Payload, type Serialized } from "../../codec/Payload.ts"
import { released } from "../../kernel/HandleTable.ts"
import type { Node } from "../../kernel/Node.ts"
import { tell } from "../../kernel/requests.ts"
import { attempt } from "../../kernel/service.ts"
import type { Memory } from "../../memory/Memory.ts"
import { type CopyAnswer, type CopyRequest, FUTURE_HOLDS, type Holding } from "../../protocol/futures.ts"
import type { Pending } from "../../rpc/RpcSession.ts"
import { Copy, type Role } from "./Copy.ts"
import { Fetch } from "./Fetch.ts"

const keyOf = (owner: WorkerId, id: number): string => `${owner} ${id}`

/** A value on its way here, with the nodes that wait for it to be passed on. */
type Arrival = Waitlist<() => void>

export class Copies {
  /** All that has come from other nodes. */
  fetchedBytes = 0
  readonly #node: Node
  readonly #memory: Memory
  readonly #copies = new Map<string, Copy>()
  readonly #arrivals = new Map<string, Arrival>()

  constructor(node: Node, memory: Memory) {
    this.#node = node
    this.#memory = memory
  }

  find(owner: WorkerId, id: number): Copy | undefined {
    return this.#copies.get(keyOf(owner, id))
  }

  /** It throws as the constructor of `Copy` does. */
  hold(owner: WorkerId, id: number, role: Role, payload: Payload, isHereAlready: boolean): Copy {
    const key = keyOf(owner, id)
    this.forget(owner, id, false)
    const copy: Copy = new Copy(this.#memory, this.#node.id, role, payload, isHereAlready, () => {
      if (this.#copies.get(key) !== copy) return
      this.#copies.delete(key)
      if (role === "replica") this.#report(owner, id, false)
    })
    this.#copies.set(key, copy)
    return copy
  }

  /** Drops a replica without telling its owner. An original goes with its entry. */
  forget(owner: WorkerId, id: number, isForGood = true): void {
    const key = keyOf(owner, id)
    if (isForGood) this.#arrivals.delete(key)
    const copy = this.#copies.get(key)
    if (copy?.role !== "replica") return
    this.#copies.delete(key)
    copy.release()
  }

  forgetOwner(owner: WorkerId): void {
    for (const key of [...this.#copies.keys(), ...this.#arrivals.keys()]) {
      const [of, id] = key.split(" ").map(Number)
      if (of === owner) this.forget(owner, id!)
    }
  }

  /** The value, for the readers here. They keep what they decode until `unload`, which may come before it has arrived. */
  read(owner: WorkerId, id: number, holding: Holding, unload: () => void): Effect.Effect<Serialized, ClusterError> {
    const key = keyOf(owner, id)
    const arrival: Arrival = new Waitlist()
    this.#arrivals.set(key, arrival)
    const passOn = (): void => {
      if (this.#arrivals.get(key) === arrival) this.#arrivals.delete(key)
      for (const serve of arrival.drain()) serve()
    }
    const fetch = new Fetch(this.#node, owner, id, this.#memory.isWorker, () => this.find(owner, id)?.open(unload))
    const opened = Effect.flatMap(fetch.from(holding), ({ value, isFetched }) =>
      attempt(() => {
        if (!isFetched) return value
        const isWanted = this.#arrivals.get(key) === arrival && fetch.isWorthKeeping
        const copy = isWanted ? (this.#original(owner, id) ?? this.#keep(owner, id, value)) : undefined
        this.fetchedBytes += value.size
        if (!copy) unload()
        return copy?.open(unload) ?? value
      }),
    )
    // Those who wait are served before the readers here, who may compute for any time.
    return Effect.ensuring(opened, Effect.sync(passOn))
  }

  serve({ owner, id, borrows, waits }: CopyRequest, answer: Pending<CopyAnswer>, to: WorkerId): Cancel | void {
    const node = this.#node
    const send = (): void => {
      try {
        const copy = this.find(owner, id)
        if (!copy) throw released("future")
        answer.item?.("sending")
        node.flusher.peerDepends(node.session(to))
        const payload = borrows && node.sharesMemory(to) ? copy.lend() : copy.give()
        answer.reply([payload, payload.attachments.flatMap((it, at) => (lentMemory.has(it) ? [at] : []))])
      } catch (error) {
        answer.fail(error as Error)
      }
      node.flusher.peerDepends(node.session(to))
    }
    const arrival = waits && !this.find(owner, id) ? this.#arrivals.get(keyOf(owner, id)) : undefined
    if (!arrival) return send()
    const place = arrival.push(send)
    return () => place.leave()
  }

  /** One that was computed again here, while the value was on its way. */
  #original(owner: WorkerId, id: number): Copy | undefined {
    const copy = this.find(owner, id)
    return copy?.role !== "replica" && copy?.isIntact ? copy : undefined
  }

  #keep(owner: WorkerId, id: number, payload: Payload): Copy {
    const copy = this.hold(owner, id, "replica", payload, true)
    this.#report(owner, id, true)
    return copy
  }

  #report(owner: WorkerId, id: number, holds: boolean): void {
    if (!this.#node.hasLost(owner)) tell(this.#node, owner, FUTURE_HOLDS, [id, holds])
  }
}
