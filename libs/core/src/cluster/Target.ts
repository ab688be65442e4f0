import { Described } from "../base/Described.ts"
import type { WorkerId } from "../base/ids.ts"

/** A set of slots on workers. A call on a pool waits for a free slot, and holds it until the work ends. */
export interface WorkerPool {
  readonly _: unique symbol
}

/** Where work goes: to one worker, to any, to a pool, or to any worker with a label. */
export type Target = WorkerId | "any" | WorkerPool | { readonly label: string }

let lastSerial = 0

/** What a `WorkerPool` is to the dispatcher of the node that made it. */
export class Pool extends Described {
  /** Free slots, for each worker that is still there. */
  readonly free: Map<WorkerId, number>
  /** Present where it has whichever workers have that label. */
  readonly label: string | undefined
  /** Tells it from the other pools of this thread. */
  readonly serial = ++lastSerial
  isReleased = false

  constructor(workers: ReadonlyArray<WorkerId>, slots: number, label?: string) {
    super()
    this.label = label
    this.free = new Map(workers.map((worker) => [worker, slots]))
  }

  override toString(): string {
    const slots = [...this.free.values()].reduce((sum, free) => sum + free, 0)
    return this.isReleased ? "WorkerPool(released)" : `WorkerPool(workers: ${this.free.size}, free slots: ${slots})`
  }

  /** Takes a slot with -1, and gives it back with 1. */
  adjust(worker: WorkerId, change: number): void {
    const free = this.free.get(worker)
    if (free !== undefined) this.free.set(worker, free + change)
  }
}
