import type { FrameBatch } from "#core/wire"

/** Puts one peer's numbered batches in order, and drops repeats. Numbers have 32 bits, and are compared on a circle. */
export class Inbox {
  readonly #deliver: (batch: FrameBatch) => void
  readonly #early = new Map<number, FrameBatch>()
  #expected: number

  constructor(deliver: (batch: FrameBatch) => void, first = 0) {
    this.#deliver = deliver
    this.#expected = first
  }

  accept(sequence: number, batch: FrameBatch): void {
    const ahead = (sequence - this.#expected) | 0
    if (ahead > 0) this.#early.set(sequence, batch)
    if (ahead !== 0) return
    for (let next: FrameBatch | undefined = batch; next; next = this.#early.get(this.#expected)) {
      this.#early.delete(this.#expected)
      this.#expected = (this.#expected + 1) >>> 0
      if (next.frames.length > 0) this.#deliver(next)
    }
  }
}
