/** Where the checkpoints of parallel operations are kept. */
import type * as Effect from "effect/Effect"
import type { StoreFailed } from "../base/Errors.ts"

/** The results of `count` items from `start`. */
export interface CheckpointRecord {
  readonly start: number
  readonly count: number
  readonly digest: string
  readonly results: Uint8Array
}

/** One run's use of a directory of checkpoints. */
export interface CheckpointFiles {
  /** What earlier runs of the same work finished. */
  readonly records: ReadonlyArray<CheckpointRecord>
  /** Whether there are records of the same name and another identity. */
  readonly hasOutdated: boolean
  /** Whether some of `records` were made under the former identity. */
  readonly hasFormer?: boolean
  /** Whether so much waits for the disk that no more work should begin. */
  readonly isBehind: boolean
  digest(bytes: Uint8Array): string
  /** The record reaches the disk within a fraction of a second. `written` hears of that, or of why it did not. */
  append(record: CheckpointRecord, written: (failure?: StoreFailed) => void): void
  /** Writes what is waiting. */
  readonly flush: Effect.Effect<void, StoreFailed>
}

/** What a run is, for telling its records from those of others. */
export interface CheckpointSubject {
  readonly name: string
  readonly identity: Uint8Array
  /** What an earlier release, which saw less of the code, took for the identity. Its records go to the first to ask. */
  readonly formerIdentity?: Uint8Array
}
