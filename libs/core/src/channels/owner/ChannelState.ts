/** A channel on its owner, as a state machine with no I/O. */

import type { Cancel } from "../../base/Cancel.ts"
import { Deque } from "../../base/Deque.ts"
import { ChannelClosed, LimitExceeded } from "../../base/Errors.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Limits } from "../../base/Limits.ts"
import { type Place, Waitlist } from "../../base/Waitlist.ts"
import { type Serialized, sizeOf } from "../../codec/Payload.ts"
import { type Entry, released } from "../../kernel/HandleTable.ts"
import type { Happening, Trace } from "../../protocol/channels.ts"
import type { Pending } from "../../rpc/RpcSession.ts"

/** Waits for an item. `serve` is called when there is one, and may take it, reserve it or only look. */
export interface Taker {
  readonly consumes: boolean
  serve(): void
  fail(error: Error): void
}

interface Putter {
  readonly item: Serialized
  readonly trace: Trace | undefined
  readonly answer: Pending<void>
  /** Its number in the order of arrival. */
  readonly position: number
  place?: Place<Putter>
  isCancelled?: boolean
}

/** Items that were offered to a taker on another node. Exactly one of the two methods is called. */
export interface Reservation {
  confirm(trace: Trace | undefined): void
  giveBack(): void
}

/** Room that a putter on another node may fill without asking. */
interface Lease {
  count: number
  isRecalled: boolean
  readonly recall: () => void
}

export const closed = (): ChannelClosed =>
  new ChannelClosed({
    message: "The channel is closed. Catch ChannelClosed, or read it with Channel.toStream, which then ends.",
  })

/** Enough for a number, or for the header of anything else. */
const ITEM_HEADER_BYTES = 16

/** The most that UTF-8 spends on one unit of a string. */
const BYTES_PER_CHARACTER = 3

/** About what an item adds to a batch, and more rather than less. */
const batchedBytes = (item: Serialized): number =>
  ITEM_HEADER_BYTES + (typeof item === "string" ? BYTES_PER_CHARACTER * item.length : sizeOf(item))

export class ChannelState implements Entry {
  static readonly noun = "channel"
  readonly capacity: number
  /** Present on a channel that records what happens to it. */
  history: Array<Happening> | undefined
  /** What takers and putters get once it is closed. */
  ending: Error | undefined
  /** Whether anyone has taken an item or been told of the ending since it closed. */
  isAttended = false
  /** Whether anyone has been told of the ending. */
  isHeard = false
  isReleased = false
  /** Ends what depends on the channel being open. */
  readonly onEnd: Array<() => void> = []
  onRelease: (() => void) | undefined
  readonly #maxWaiting: number
  readonly #items = new Deque<Serialized>()
  readonly #putters = new Waitlist<Putter>()
  readonly #takers = new Waitlist<Taker>()
  readonly #leases = new Map<WorkerId, Lease>()
  readonly #closers: Array<() => void> = []
  /** The positions of the items at the front that were given back. Reservations end in any order, and items keep theirs. */
  #returned: Array<number> = []
  #lastPosition = 0
  #leased = 0
  #reserved = 0
  #isPumping = false
  #isPumpDue = false

  constructor(capacity: number, maxWaiting: number) {
    this.capacity = capacity
    this.#maxWaiting = maxWaiting
  }

  get size(): number {
    return this.#items.size
  }

  get waiting(): { readonly putters: number; readonly takers: number } {
    return { putters: this.#putters.size, takers: this.#takers.size }
  }

  /** Whether a take would get an item now, once those who wait already have had theirs. */
  get isReady(): boolean {
    if (this.#takers.size > 0) this.#pump()
    return this.#takers.size === 0 && this.#hasItem
  }

  /** The ending, once no item is left or can come back. */
  get drained(): Error | undefined {
    if (!this.ending || (!this.isReleased && (this.#items.size > 0 || this.#reserved > 0 || this.#leased > 0)))
      return undefined
    return this.#refusal()
  }

  /** Buffers an item if there is room and nobody is ahead. It throws the ending. */
  offer(item: Serialized, trace: Trace | undefined): boolean {
    if (this.ending) throw this.#refusal()
    if (this.#room <= 0 || this.#putters.size > 0) return false
    this.#accept(item, trace)
    return true
  }

  /** Like `offer`, but it also serves a taker who waits at a rendezvous. */
  tryPut(item: Serialized, trace: Trace | undefined): boolean {
    this.#pump()
    if (this.offer(item, trace)) return true
    this.#recallLeases()
    let taker = this.#takers.head()
    while (taker && !taker.waiter.consumes) taker = taker.after
    if (!taker || this.#hasItem) return false
    this.#accept(item, trace)
    this.#pump()
    return true
  }

  put(item: Serialized, trace: Trace | undefined, answer: Pending<void>): Cancel | void {
    if (this.offer(item, trace)) return answer.reply()
    if (this.#putters.size >= this.#maxWaiting) {
      const message = `${this.#maxWaiting} putters are waiting at this channel already. Bound their number, or raise limits.waitingSenders.`
      throw new LimitExceeded({ limit: "waitingSenders", message })
    }
    const putter: Putter = { item, trace, answer, position: ++this.#lastPosition }
    putter.place = this.#putters.push(putter)
    this.#recallLeases()
    this.#pumpSoon()
    return () => {
      putter.isCancelled = true
      putter.place?.leave()
    }
  }

  /** Has the taker served or failed, in its turn. */
  await(taker: Taker): Cancel | void {
    if (this.isReady) return taker.serve()
    const drained = this.drained
    if (drained) return taker.fail(drained)
    const place = this.#takers.push(taker)
    return () => place.leave()
  }

  /** The next item. Like `batch`, `shift` and `reserve`, it needs there to be one. */
  first(): Serialized {
    return this.#items.size > 0 ? this.#items.first() : this.#putters.first()!.item
  }

  /** The next items, left in place: at least one, and then as many as could be sent together, up to `most`. */
  batch(most: number, { valueBytes, frameBytes }: Limits): Array<Serialized> {
    const items = [this.first()]
    let room = Math.min(valueBytes, frameBytes) - batchedBytes(items[0])
    while (items.length < most && items.length < this.#items.size) {
      const item = this.#items.at(items.length)
      room -= batchedBytes(item)
      if (room < 0) break
      items.push(item)
    }
    return items
  }

  shift(trace: Trace | undefined): Serialized {
    const putter = this.#items.size > 0 ? undefined : this.#putters.shift()!
    const item = putter ? putter.item : this.#items.shift()
    if (this.#returned.length > 0) this.#returned.shift()
    this.#taken(item, putter, trace)
    return item
  }

  reserve(most: number): Reservation {
    const putter = this.#items.size > 0 ? undefined : this.#putters.shift()!
    const items = putter
      ? [putter.item]
      : Array.from({ length: Math.min(most, this.#items.size) }, () => this.#items.shift())
    const positions = this.#returned.splice(0, items.length)
    while (positions.length < items.length) positions.push(++this.#lastPosition)
    this.#reserved += items.length
    const settle = (then: () => void): void => {
      this.#reserved -= items.length
      if (this.isReleased) putter?.answer.fail(this.#refusal())
      else then()
      this.#pump()
    }
    return {
      confirm: (trace) => settle(() => items.forEach((item) => this.#taken(item, putter, trace))),
      giveBack: () =>
        settle(() => {
          if (!putter) this.#restoreItems(items, positions)
          else if (this.ending) putter.answer.fail(this.#refusal())
          else if (!putter.isCancelled) this.#restorePutter(putter)
        }),
    }
  }

  /** Grants up to that much room. Half the buffer is never leased, so a lessee that is busy cannot shut others out. */
  lease(lessee: WorkerId, wanted: number, recall: () => void): number {
    const count = Math.min(wanted, this.#room, Math.floor(this.capacity / 2) - this.#leased)
    if (!(count > 0) || this.ending || this.#putters.size > 0) return 0
    this.#leased += count
    this.#leases.set(lessee, { count: count + (this.#leases.get(lessee)?.count ?? 0), isRecalled: false, recall })
    return count
  }

  /** An item that was put on a lease. It counts even after a close, since its put has returned. */
  push(lessee: WorkerId, item: Serialized): void {
    if (this.#spend(lessee, 1) > 0) this.#accept(item, undefined)
  }

  returnLease(lessee: WorkerId, count: number): void {
    if (this.#spend(lessee, count) > 0) this.#pump()
  }

  /** Only the first close counts. It calls back once no lease is out, so that no later put can succeed. */
  close(ending: Error, trace: Trace | undefined, done: () => void = () => {}): void {
    this.#closers.push(done)
    if (!this.ending) {
      this.ending = ending
      if (trace) this.history?.push({ ...trace, operation: "close" })
      this.#recallLeases()
      for (const putter of this.#putters.drain()) putter.answer.fail(this.#refusal())
      for (const end of this.onEnd.splice(0)) end()
    }
    this.#pump()
  }

  release(): void {
    if (this.isReleased) return
    this.onRelease?.()
    this.isReleased = true
    this.#items.clear()
    const ending = released(ChannelState.noun)
    this.close(ending, undefined)
    this.ending = ending
    this.#leases.clear()
    this.#leased = 0
    this.#pump()
  }

  peerLost(peer: WorkerId): void {
    this.returnLease(peer, Infinity)
  }

  get #room(): number {
    return this.capacity - this.#items.size - this.#reserved - this.#leased
  }

  get #hasItem(): boolean {
    return this.#items.size > 0 || this.#putters.size > 0
  }

  #refusal(): Error {
    this.isAttended = this.isHeard = true
    return this.ending!
  }

  #accept(item: Serialized, trace: Trace | undefined): void {
    this.#items.push(item)
    if (trace) this.history?.push({ ...trace, operation: "put", item })
    if (this.#takers.size > 0 || this.ending) this.#pumpSoon()
  }

  #taken(item: Serialized, putter: Putter | undefined, trace: Trace | undefined): void {
    if (putter?.trace) this.history?.push({ ...putter.trace, operation: "put", item })
    if (trace) this.history?.push({ ...trace, operation: "take", item })
    if (this.ending) this.isAttended = true
    if (putter) answerSoon(putter)
    if (this.#putters.size > 0 || this.ending) this.#pumpSoon()
  }

  #restoreItems(items: ReadonlyArray<Serialized>, positions: ReadonlyArray<number>): void {
    const front = [
      ...this.#returned.map((position) => ({ position, item: this.#items.shift() })),
      ...items.map((item, at) => ({ position: positions[at]!, item })),
    ].sort((a, b) => a.position - b.position)
    this.#returned = front.map(({ position }) => position)
    for (const { item } of front.reverse()) this.#items.unshift(item)
  }

  #restorePutter(putter: Putter): void {
    const earlier: Array<Putter> = []
    while ((this.#putters.first()?.position ?? Infinity) < putter.position) earlier.push(this.#putters.shift()!)
    for (const it of [putter, ...earlier.reverse()]) it.place = this.#putters.unshift(it)
  }

  #spend(lessee: WorkerId, most: number): number {
    const lease = this.#leases.get(lessee)
    if (!lease) return 0
    const count = Math.min(most, lease.count)
    this.#leased -= count
    lease.count -= count
    if (lease.count === 0) this.#leases.delete(lessee)
    return count
  }

  #recallLeases(): void {
    for (const lease of this.#leases.values()) {
      if (!lease.isRecalled) lease.recall()
      lease.isRecalled = true
    }
  }

  /** Waking the other side only after this one pauses lets each move many items in a row. */
  #pumpSoon(): void {
    if (this.#isPumpDue) return
    this.#isPumpDue = true
    soon(() => {
      this.#isPumpDue = false
      this.#pump()
    })
  }

  /** Serves all who can be served. They may use the channel again from within. */
  #pump(): void {
    if (this.#isPumping) return
    this.#isPumping = true
    try {
      while (this.#step());
    } finally {
      this.#isPumping = false
    }
  }

  #step(): boolean {
    if (this.#putters.size > 0 && this.#room > 0) {
      const { item, trace, answer } = this.#putters.shift()!
      this.#accept(item, trace)
      answer.reply()
    } else if (this.#takers.size > 0 && this.#hasItem) this.#takers.shift()!.serve()
    else if (this.#takers.size > 0 && this.drained) this.#takers.shift()!.fail(this.ending!)
    else if (this.#closers.length > 0 && this.#leased === 0) this.#closers.shift()!()
    else return false
    return true
  }
}

const soon = (run: () => void): void => void Promise.resolve().then(run)

/** The taker has not had the item yet, and the putter's fiber must not run before it does. */
const answerSoon = (putter: Putter): void => soon(() => putter.answer.reply())
