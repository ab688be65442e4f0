import type { FailureDetector } from "./FailureDetector.ts"

/** A controller is not given up on yet after this many heartbeats are missed, but it is no longer counted on. */
const MISSED_HEARTBEATS = 3

/** Says when a member stops hearing from its controller, and when it hears again. No I/O. */
export class ContactWatch {
  readonly #changed: (trouble: string | undefined) => void
  /** While there is trouble: when the controller was last heard before it. */
  #lostAfter: number | undefined

  constructor(changed: (trouble: string | undefined) => void) {
    this.#changed = changed
  }

  /** `heardAt` is on the detector's clock, which stands still while the broker is down. */
  check({ isDown, time, heartbeatMillis }: FailureDetector, heardAt = -Infinity): void {
    const isSilent = isDown || time - heardAt > MISSED_HEARTBEATS * heartbeatMillis
    if (this.#lostAfter === undefined) {
      if (!isSilent) return
      this.#lostAfter = heardAt
      this.#changed(isDown ? "The NATS server is out of reach." : "The cluster's controller does not answer.")
    } else if (!isSilent && heardAt > this.#lostAfter) {
      this.#lostAfter = undefined
      this.#changed(undefined)
    }
  }
}
