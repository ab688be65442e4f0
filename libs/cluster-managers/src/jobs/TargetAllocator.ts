/** Spreads hosts over targets (machines or CPUs). It tracks what is in use, so a replacement takes the freed place. */

export interface Allocation<Target> {
  readonly target: Target
  /** The lowest number that no other host on that target has. */
  readonly number: number
  release(): void
}

export class TargetAllocator<Target> {
  readonly #targets: ReadonlyArray<{ readonly target: Target; readonly weight: number; readonly taken: Set<number> }>

  /** Targets fill in proportion to their weights, the earlier ones first. */
  constructor(targets: Iterable<readonly [Target, weight: number]>) {
    this.#targets = Array.from(targets, ([target, weight]) => ({ target, weight, taken: new Set() }))
  }

  take(): Allocation<Target> {
    const { target, taken } = this.#targets.reduce((best, next) =>
      (next.taken.size + 1) / next.weight < (best.taken.size + 1) / best.weight ? next : best,
    )
    let number = 0
    while (taken.has(number)) number++
    taken.add(number)
    return { target, number, release: () => taken.delete(number) }
  }
}
