import { createHash } from "node:crypto"

/** Choices that follow from a seed. Each purpose has its own, so that timing does not mix them up. */
export class Dice {
  readonly #seed: string
  #throws = 0

  constructor(seed: number, purpose: string) {
    this.#seed = `${seed} ${purpose}`
  }

  /** A whole number, from `low` to `high`, both included. */
  between(low: number, high: number): number {
    const bytes = createHash("sha256")
      .update(`${this.#seed} ${this.#throws++}`)
      .digest()
    return low + (bytes.readUInt32LE() % (high - low + 1))
  }

  pick<A>(choices: ReadonlyArray<A>): A {
    return choices[this.between(0, choices.length - 1)]!
  }

  shuffle<A>(items: ReadonlyArray<A>): Array<A> {
    const left = [...items]
    return items.flatMap(() => left.splice(this.between(0, left.length - 1), 1))
  }
}
