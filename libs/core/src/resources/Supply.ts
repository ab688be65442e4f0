/** What one worker can draw on, and how a demand is met from that. */

import { type Amounts, amountIn } from "../base/Resources.ts"
import type { Device, Grant, Inventory, Stock } from "../protocol/resources.ts"

/** Ten shares of 0.1 must fit into 1. */
const ROUNDING = 1e-9

/** How much of a stock or a device is taken. */
export type Usage = (id: string) => number

export const NOTHING_USED: Usage = () => 0

/** One way to meet a demand. */
export type Offer = Pick<Grant, "draws" | "gpus">

const hasRoom = ({ id, amount }: Stock, wanted: number, used: Usage): boolean =>
  used(id) + wanted <= amount * (1 + ROUNDING)

/**
 * What is found belongs to a machine or a job, so the hosts there share it. What is declared is each host's own, and
 * takes the place of what was found. Declared GPUs only limit those that were found, if any were.
 */
export class Supply {
  /** By name. That of `gpus` is only the declared limit on the devices. */
  readonly stocks = new Map<string, Stock>()
  readonly devices: ReadonlyArray<Device>
  /** Whether its worker is a process that reads its list of devices only once. */
  readonly isConfinable: boolean
  /** The names of the only devices that it can still use. */
  confinedTo: ReadonlyArray<string> | undefined

  /** A worker that cannot say what it has found has nothing. */
  constructor(found?: Inventory, declared: Amounts = {}, isConfinable = false) {
    this.isConfinable = isConfinable
    this.devices = found?.gpus ?? []
    if (!found) return
    this.stocks.set("cpus", found.cpus).set("memory", found.memory)
    for (const [name, amount] of Object.entries(declared))
      this.stocks.set(name, { id: `${found.host} has ${name}`, amount })
    if (found.gpus.length > 0) return
    const length = amountIn(declared, "gpus") ?? 0
    this.devices = Array.from({ length }, (_, at) => ({ id: `${found.host} GPU ${at}`, name: String(at) }))
  }

  /** All that it has, for messages. */
  get amounts(): Amounts {
    const gpus = Math.min(this.#usable.length, this.stocks.get("gpus")?.amount ?? Infinity)
    return { ...Object.fromEntries(Array.from(this.stocks, ([name, { amount }]) => [name, amount])), gpus }
  }

  /** The ids of all that work which needs that resource may draw on. */
  idsOf(name: string): Array<string> {
    return [this.stocks.get(name) ?? [], name === "gpus" ? this.devices : []].flat().map(({ id }) => id)
  }

  /** Meets the demand beside what is used, if it can. Of the devices that have room, it takes those of least `cost`. */
  offer(demand: Amounts, used: Usage, cost: (device: Device) => number = () => 0): Offer | undefined {
    const draws: Array<[string, number]> = []
    let devices: ReadonlyArray<Device> = []
    for (const [name, wanted] of Object.entries(demand)) {
      const stock = this.stocks.get(name)
      if (stock ? !hasRoom(stock, wanted, used) : name !== "gpus") return undefined
      if (stock) draws.push([stock.id, wanted])
      if (name !== "gpus") continue
      const [count, share] = [Math.ceil(wanted), Math.min(1, wanted)]
      if (this.confinedTo && this.confinedTo.length !== count) return undefined
      // Shares are packed, which keeps whole devices free.
      devices = this.#usable
        .filter(({ id }) => hasRoom({ id, amount: 1 }, share, used))
        .sort((a, b) => cost(a) - cost(b) || used(b.id) - used(a.id))
        .slice(0, count)
      if (devices.length < count) return undefined
      for (const { id } of devices) draws.push([id, share])
    }
    return { draws, gpus: this.confinedTo && devices.length > 0 ? this.confinedTo : devices.map(({ name }) => name) }
  }

  get #usable(): ReadonlyArray<Device> {
    return this.devices.filter(({ name }) => this.confinedTo?.includes(name) ?? true)
  }
}
