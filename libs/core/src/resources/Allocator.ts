/**
 * Decides which claims get resources, and which never can. It does no I/O, and its caller supplies the time.
 *
 * Claims are served by priority, and then in order. One that must wait reserves what it is short of, so that a stream
 * of small claims cannot starve a large one. But the work that it waits for may itself wait for one of those small
 * claims. So a reservation that has held others up for a while lapses, until some of that work has ended.
 */

import type { WorkerId } from "../base/ids.ts"
import { SortedList } from "../base/SortedList.ts"
import type { Award, ClaimOrder, Device, Grant } from "../protocol/resources.ts"
import { NOTHING_USED, type Offer, type Supply, type Usage } from "./Supply.ts"

/** How long a reservation first holds others up. It doubles with each lapse, and so comes to outlast any call. */
const FIRST_PATIENCE_MILLIS = 1000

/** A claim, from its arrival until its grant is released. */
export class Booking {
  readonly order: ClaimOrder
  readonly serial: number
  award: Award | undefined
  patienceMillis = FIRST_PATIENCE_MILLIS
  /** Since when its reservation has held up another claim. */
  blocksSince: number | undefined
  /** While its reservation has lapsed: the grants whose end it waits for. */
  lapsedFor: Set<string> | undefined

  constructor(order: ClaimOrder, serial: number) {
    this.order = order
    this.serial = serial
  }
}

/** What one step has decided. */
export interface Decisions {
  readonly granted: Array<Booking>
  /** No worker has that much in all. */
  readonly tooLarge: Array<Booking>
  /** What they need is held by work that waits for them, or for others like them. */
  readonly deadlocked: Array<Booking>
  /** When a reservation lapses, and so another step is due. */
  dueAt: number
}

const usageOf = (grants: Iterable<Grant>): Usage => {
  const used = new Map<string, number>()
  for (const { draws } of grants) for (const [id, amount] of draws) used.set(id, (used.get(id) ?? 0) + amount)
  return (id) => used.get(id) ?? 0
}

export class Allocator {
  /** Of the workers that have been surveyed. */
  readonly supplies = new Map<WorkerId, Supply>()
  readonly grants = new Map<string, Grant>()
  readonly #waiting = new SortedList<Booking>((a, b) => b.order.priority - a.order.priority || a.serial - b.serial)
  /** The ids of the grants that actors hold. */
  readonly #lasting = new Set<string>()
  readonly #epoch: number
  #lastSerial = 0

  constructor(epoch: number) {
    this.#epoch = epoch
  }

  get waiting(): ReadonlyArray<Booking> {
    return this.#waiting.items
  }

  get usage(): Usage {
    return usageOf(this.grants.values())
  }

  add(order: ClaimOrder): Booking {
    const booking = new Booking(order, ++this.#lastSerial)
    this.#waiting.add(booking)
    return booking
  }

  withdraw(booking: Booking): void {
    this.#waiting.remove(booking)
  }

  release(id: string): void {
    this.grants.delete(id)
    this.#lasting.delete(id)
    for (const booking of this.waiting) {
      if (!booking.lapsedFor?.has(id)) continue
      booking.lapsedFor = booking.blocksSince = undefined
      booking.patienceMillis *= 2
    }
  }

  /** Whether some worker could meet the claim, once all other work had ended. */
  isPossible(order: ClaimOrder): boolean {
    return this.#fits(order, NOTHING_USED)
  }

  /** Whether the claim can be met only after an actor has stopped. */
  waitsForActors(order: ClaimOrder): boolean {
    return this.isPossible(order) && !this.#fits(order, this.#usageBy(this.#lasting))
  }

  /** Those of the claims that could never be met while their `within` is held, each with the grants in its way. */
  stuckAmong(orders: ReadonlyArray<ClaimOrder>): Map<ClaimOrder, Set<string>> {
    const stuck = this.#stuckAmong(orders.filter((order) => this.isPossible(order)).map((order) => ({ order })))
    const used = this.#usageBy(new Set(stuck.flatMap(({ order }) => order.within)))
    return new Map(stuck.map(({ order }) => [order, this.#holdersOf(this.#shortages(order, used))]))
  }

  /** `mayImprove` says whether workers may yet come that could meet a claim. Such a claim is never refused. */
  step(now: number, mayImprove: (order: ClaimOrder) => boolean): Decisions {
    const decisions: Decisions = { granted: [], tooLarge: [], deadlocked: [], dueAt: Infinity }
    this.#grantAll(now, decisions)
    const nested: Array<Booking> = []
    for (const booking of this.waiting) {
      const isPossible = this.isPossible(booking.order)
      if ((isPossible && booking.order.within.length === 0) || mayImprove(booking.order)) continue
      if (isPossible) nested.push(booking)
      else decisions.tooLarge.push(booking)
    }
    // The latest claim has closed the cycle. Its failure lets its callers end, which may free the others.
    for (let stuck = this.#stuckAmong(nested); stuck.length > 0; stuck = this.#stuckAmong(stuck)) {
      stuck.sort((a, b) => a.serial - b.serial)
      decisions.deadlocked.push(stuck.pop()!)
    }
    for (const booking of [...decisions.tooLarge, ...decisions.deadlocked]) this.withdraw(booking)
    return decisions
  }

  #grantAll(now: number, decisions: Decisions): void {
    if (this.waiting.length === 0) return
    const reserved = new Map<string, Array<Booking>>()
    const mustYield = ({ draws }: Offer): boolean => {
      const ahead = draws.flatMap(([id]) => reserved.get(id) ?? [])
      const lapses = ahead.map((booking) => this.#reserveUntil(booking, now)).filter((at) => at > now)
      decisions.dueAt = lapses.reduce((first, at) => Math.min(first, at), decisions.dueAt)
      return lapses.length > 0
    }
    let used = this.usage
    for (const booking of Array.from(this.waiting)) {
      // The callers of nested work hold resources until it has ended, so holding it up would help nobody.
      const isNested = booking.order.within.some((id) => this.grants.has(id))
      const award = this.#awardFor(booking, used, isNested ? () => false : mustYield)
      if (award) {
        this.#grant(booking, award)
        decisions.granted.push(booking)
        used = this.usage
      } else if (booking !== this.waiting.at(-1)) {
        for (const id of this.#shortages(booking.order, used))
          if (!reserved.get(id)?.push(booking)) reserved.set(id, [booking])
      }
    }
  }

  #awardFor({ order, serial }: Booking, used: Usage, mustYield: (offer: Offer) => boolean): Award | undefined {
    const cost = "gpus" in order.demand ? this.#confinements() : undefined
    for (const worker of order.workers) {
      const supply = this.supplies.get(worker)
      const offer = supply?.offer(order.demand, used, cost)
      if (!supply || !offer || mustYield(offer)) continue
      const grant = { id: `${this.#epoch}.${serial}`, epoch: this.#epoch, ...offer }
      if (supply.isConfinable && offer.gpus.length > 0) {
        supply.confinedTo = offer.gpus
        return { grant, workers: [worker] }
      }
      const terms = JSON.stringify(offer)
      const isAlike = (other: Supply | undefined) =>
        !(other?.isConfinable && offer.gpus.length > 0) &&
        JSON.stringify(other?.offer(order.demand, used, cost)) === terms
      return { grant, workers: order.workers.filter((id) => isAlike(this.supplies.get(id))) }
    }
    return undefined
  }

  /** How many workers can use a device and no other, so that the next one is given another. */
  #confinements(): (device: Device) => number {
    const counts = new Map<string, number>()
    for (const { devices, confinedTo } of this.supplies.values())
      for (const { id, name } of confinedTo ? devices : [])
        if (confinedTo!.includes(name)) counts.set(id, (counts.get(id) ?? 0) + 1)
    return ({ id }) => counts.get(id) ?? 0
  }

  #grant(booking: Booking, award: Award): void {
    this.withdraw(booking)
    booking.award = award
    this.grants.set(award.grant.id, award.grant)
    if (booking.order.isLasting) this.#lasting.add(award.grant.id)
  }

  /** The stocks and devices that lack room for a claim, on the workers that could ever meet it. */
  #shortages({ workers, demand }: ClaimOrder, used: Usage): Set<string> {
    const able = workers.flatMap((id) => this.supplies.get(id) ?? []).filter((it) => it.offer(demand, NOTHING_USED))
    return new Set(
      able.flatMap((supply) =>
        Object.entries(demand).flatMap(([name, amount]) =>
          supply.offer({ [name]: amount }, used) ? [] : supply.idsOf(name),
        ),
      ),
    )
  }

  /** For a claim whose reservation is in another's way: until when it may be. */
  #reserveUntil(booking: Booking, now: number): number {
    booking.blocksSince ??= now
    const until = booking.blocksSince + booking.patienceMillis
    if (until <= now) booking.lapsedFor ??= this.#holdersOf(this.#shortages(booking.order, this.usage))
    return until
  }

  /** The ids of the grants that draw on any of those stocks and devices. */
  #holdersOf(stocks: ReadonlySet<string>): Set<string> {
    const holders = [...this.grants.values()].filter(({ draws }) => draws.some(([id]) => stocks.has(id)))
    return new Set(holders.map(({ id }) => id))
  }

  /** The claims that could not be met even if all work ended that does not wait for one of them. */
  #stuckAmong<B extends Pick<Booking, "order">>(nested: Array<B>): Array<B> {
    const used = this.#usageBy(new Set(nested.flatMap(({ order }) => order.within)))
    const stuck = nested.filter(({ order }) => !this.#fits(order, used))
    return stuck.length === nested.length ? stuck : this.#stuckAmong(stuck)
  }

  #usageBy(ids: ReadonlySet<string>): Usage {
    return usageOf([...ids].flatMap((id) => this.grants.get(id) ?? []))
  }

  #fits({ workers, demand }: ClaimOrder, used: Usage): boolean {
    return workers.some((id) => this.supplies.get(id)?.offer(demand, used))
  }
}
