import type { WorkerId } from "../base/ids.ts"

/** Where the value that a handle names lies, as far as one node knows. Calls that take the handle are placed by it. */
export interface Whereabouts {
  readonly bytes: number
  readonly holders: ReadonlyArray<WorkerId>
  readonly demand: Demand
}

/** The calls of one node that take one handle. */
export class Demand {
  /** How often a call was made while another was under way. */
  overlaps = 0
  /** Called whenever the last call has ended. */
  onMet: (() => void) | undefined
  #underWay = 0
  #announced = 0

  get isMet(): boolean {
    return this.#underWay + this.#announced === 0
  }

  /** A call is coming, and `retract` follows once it has ended. */
  announce(): void {
    this.#announced++
  }

  retract(): void {
    this.#announced--
    if (this.isMet) this.onMet?.()
  }

  begin(): void {
    if (this.#underWay++ > 0) this.overlaps++
  }

  end(): void {
    this.#underWay--
    if (this.isMet) this.onMet?.()
  }
}
