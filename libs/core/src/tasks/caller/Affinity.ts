/**
 * A call's tie to the workers that hold most of its large inputs, its homes. It waits for one of them for as long as
 * moving those inputs would take, and after that prefers them only among equals.
 */

import type { Cancel } from "../../base/Cancel.ts"
import type { WorkerId } from "../../base/ids.ts"
import type { Handle } from "../../kernel/Handle.ts"
import type { Whereabouts } from "../../kernel/Whereabouts.ts"

/** 100 MB/s: what a value gets between machines, with its copies at both ends. */
const MOVED_BYTES_PER_MILLI = 100_000

export const millisToMove = (bytes: number): number => bytes / MOVED_BYTES_PER_MILLI

/** A shorter wait is not worth a timer. */
const MIN_PATIENCE_MILLIS = 2

/** While no other worker is idle a move gains nothing, so the wait is repeated, this often at most. */
const MAX_EXTENSIONS = 4

/** What an affinity needs to know of the workers, for its own call. */
export interface Neighbourhood {
  /** Whether the call may ever go to that worker. */
  suits(worker: WorkerId): boolean
  /** Whether a worker that suits the call has nothing to do. */
  isAnyIdle(): boolean
  after(millis: number, run: () => void): Cancel
  /** The call may now go to more workers. */
  widened(): void
}

export class Affinity {
  readonly homes: ReadonlyArray<WorkerId>
  readonly #inputs: ReadonlyArray<Whereabouts>
  readonly #workers: Neighbourhood
  #stopTimer: Cancel | undefined

  constructor(handles: ReadonlyArray<Handle>, workers: Neighbourhood, mayWait: boolean) {
    this.#workers = workers
    this.#inputs = [...new Set(handles)].flatMap((handle) => handle.whereabouts ?? [])
    const worth = new Map<WorkerId, number>()
    for (const { bytes, holders, demand } of this.#inputs) {
      demand.begin()
      // One move of a value serves all the calls that compete for it, so each overlap halves what staying is worth.
      const share = bytes / 2 ** Math.min(demand.overlaps, 64)
      for (const holder of holders) if (workers.suits(holder)) worth.set(holder, (worth.get(holder) ?? 0) + share)
    }
    const most = [...worth.values()].reduce((left, right) => Math.max(left, right), 0)
    this.homes = [...worth.keys()].filter((holder) => worth.get(holder) === most)
    const patienceMillis = millisToMove(most)
    if (mayWait && patienceMillis >= MIN_PATIENCE_MILLIS) this.#wait(patienceMillis, MAX_EXTENSIONS)
  }

  /** Whether the call goes nowhere but to a home, for now. */
  get isPatient(): boolean {
    return this.#stopTimer !== undefined && this.homes.some((home) => this.#workers.suits(home))
  }

  /** The call has ended, or was cancelled. */
  end(): void {
    this.#stopTimer?.()
    for (const { demand } of this.#inputs) demand.end()
  }

  #wait(millis: number, extensions: number): void {
    this.#stopTimer = this.#workers.after(millis, () => {
      if (extensions > 0 && !this.#workers.isAnyIdle()) return this.#wait(millis, extensions - 1)
      this.#stopTimer = undefined
      this.#workers.widened()
    })
  }
}
