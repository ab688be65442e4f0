import type { WorkerId } from "../../base/ids.ts"

/** Each worker passes a value on to this many processes. So the last of n has it after about 2 log2(n) transfers. */
const FAN_OUT = 2

/**
 * Which worker gets a large value from which. Each keeps its place, and its relay has come before it, so no workers can
 * wait for each other.
 */
export class RelayTree {
  readonly #relays = new Map<WorkerId, WorkerId | undefined>()
  /** The first worker of each process to ask, from which its other threads borrow. */
  readonly #firstOf = new Map<string, WorkerId>()
  readonly #firsts: Array<WorkerId> = []

  /** Nothing for a worker that is to ask the holder itself. */
  relayFor(worker: WorkerId, process: string): WorkerId | undefined {
    if (!this.#relays.has(worker))
      this.#relays.set(worker, this.#firstOf.get(process) ?? this.#addFirst(worker, process))
    return this.#relays.get(worker)
  }

  #addFirst(worker: WorkerId, process: string): WorkerId | undefined {
    this.#firstOf.set(process, worker)
    const place = this.#firsts.push(worker) - 1
    return this.#firsts[Math.floor(place / FAN_OUT) - 1]
  }
}
