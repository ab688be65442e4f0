import type { Batch, Signal, WorkerId } from "tutti/plugin"
import type { Guest } from "../threads/messages.ts"
import { type Keeper, ThreadGroup } from "../threads/ThreadGroup.ts"

/** The workers of one host, whatever they are made of. They report to a `Keeper`. */
export interface Crew {
  has(worker: WorkerId): boolean
  /** May throw. */
  start(worker: WorkerId): void
  send(from: WorkerId, to: WorkerId, batch: Batch): void
  /** Returns the answer to the signal. */
  signal(from: WorkerId, to: WorkerId, signal: Signal): number
  /** Settles when the worker has ended, which for one that is stuck in native code may be never. */
  stop(worker: WorkerId): Promise<void>
  stopAll(): Promise<void>
}

/** What the controller says of a host's workers. */
export interface CrewOptions {
  readonly nodeFlags: ReadonlyArray<string>
  readonly guest?: Guest | undefined
}

export const makeCrew = (keeper: Keeper, { nodeFlags, guest }: CrewOptions): Crew => {
  const group = new ThreadGroup(keeper)
  return {
    has: (worker) => group.has(worker),
    start: (worker) => group.start(worker, { loaders: nodeFlags, guest }),
    send: (from, to, batch) => group.send(from, to, batch),
    signal: (from, to, signal) => group.signal(from, to, signal),
    stop: (worker) => group.stop(worker),
    stopAll: () => group.stopAll(),
  }
}
