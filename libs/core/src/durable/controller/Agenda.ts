import type { Cancel } from "../../base/Cancel.ts"
import { SortedList } from "../../base/SortedList.ts"
import type { Node } from "../../kernel/Node.ts"

interface Appointment {
  readonly at: number
  readonly order: number
  run(): void
}

/** Runs functions at dates, with one timer. That looks at the clock now and then, since the clock may have been set. */
export class Agenda {
  readonly #node: Node
  readonly #appointments = new SortedList<Appointment>((one, other) => one.at - other.at || one.order - other.order)
  #made = 0
  #stopTimer: Cancel | undefined

  constructor(node: Node) {
    this.#node = node
  }

  at(at: number, run: () => void): void {
    const appointment = { at, order: this.#made++, run }
    this.#appointments.add(appointment)
    if (this.#appointments.items[0] === appointment) this.#setTimer()
  }

  runDue(): void {
    const now = this.#node.platform.date()
    for (const { run } of this.#appointments.takeWhile(({ at }) => at <= now)) run()
    this.#setTimer()
  }

  #setTimer(): void {
    const { platform } = this.#node
    const [first] = this.#appointments.items
    this.#stopTimer?.()
    const millis = first && Math.min(Math.ceil(first.at - platform.date()), platform.pollMillis)
    this.#stopTimer = millis === undefined ? undefined : this.#node.after(Math.max(millis, 0), () => this.runDue())
  }
}
