import type { Address } from "#host"
import type { Loop } from "./Loop.ts"
import type { Site, Wire } from "./Wire.ts"

/** The threads and the endpoints of one simulated process, which stop and end together. */
export class Process {
  isDead = false
  readonly #wire: Wire
  readonly #loops = new Set<Loop>()
  readonly #addresses = new Set<Address>()
  #isFrozen = false

  constructor(wire: Wire) {
    this.#wire = wire
  }

  /** Makes a loop one of this process's. */
  own<L extends Loop>(loop: L): L {
    this.#loops.add(loop)
    if (this.#isFrozen) loop.freeze()
    if (this.isDead) loop.kill()
    return loop
  }

  /** Ends one of its loops. */
  kill(loop: Loop): void {
    loop.kill()
    this.#loops.delete(loop)
  }

  plug(address: Address, site: Omit<Site, "process">): void {
    this.#addresses.add(address)
    this.#wire.plug(address, { ...site, process: this })
  }

  unplug(address: Address): void {
    this.#addresses.delete(address)
    this.#wire.unplug(address)
  }

  freeze(): void {
    this.#isFrozen = true
    for (const loop of this.#loops) loop.freeze()
  }

  thaw(): void {
    this.#isFrozen = false
    for (const loop of this.#loops) loop.thaw()
  }

  /** Nothing runs in it again, not even finalizers. */
  end(): void {
    this.isDead = true
    for (const loop of this.#loops) this.kill(loop)
    for (const address of this.#addresses) this.unplug(address)
  }
}
