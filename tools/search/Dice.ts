import * as Effect from "effect/Effect"
import * as Random from "effect/Random"

/** Choices for a random program. */
export class Dice {
  readonly #next: () => number

  constructor(next: () => number) {
    this.#next = next
  }

  /** Dice that need no cluster. */
  static of(seed: number): Dice {
    const random = Effect.runSync(Random.withSeed(Effect.service(Random.Random), seed))
    return new Dice(() => random.nextDoubleUnsafe())
  }

  /** The dice of the node on which this runs. */
  static readonly here: Effect.Effect<Dice> = Effect.map(
    Effect.service(Random.Random),
    (random) => new Dice(() => random.nextDoubleUnsafe()),
  )

  /** A whole number, both ends included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.#next() * (most - least + 1))
  }

  chance(share: number): boolean {
    return this.#next() < share
  }

  pick<const A>(choices: ReadonlyArray<A>): A {
    return choices[this.between(0, choices.length - 1)]!
  }

  /** From 0.05 ms up to `most`, with each order of magnitude as likely as the next, since races lie at all of them. */
  millis(most: number): number {
    return 0.05 * (most / 0.05) ** this.#next()
  }

  some<A>(least: number, most: number, make: (index: number) => A): Array<A> {
    return Array.from({ length: this.between(least, most) }, (_, index) => make(index))
  }
}
