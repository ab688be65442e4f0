/**
 * The one rule for whether a worker may have started what it was sent. Work that it cannot have started is sent again,
 * and nobody need know. So the rule says no only on proof, and yes wherever there is doubt.
 */

import type { WorkerId } from "../base/ids.ts"
import { type CrashRecord, isAfter, trailOf } from "./SharedProgress.ts"

/** A call, or a message to the actor or shard with the id `target`, that has had no answer. */
export type SentWork =
  | { readonly sender: WorkerId; readonly ticket: number }
  | { readonly sender: WorkerId; readonly target: number; readonly requestId: number }

/** What a sender knows of a worker's progress. A process that is killed leaves nothing to know. */
export interface KnownProgress {
  /** A live worker's answer to a signal: the sender's last ticket that it may have started. */
  readonly cursor?: number
  /** What the shared memory of a dead worker held. */
  readonly crashRecord?: CrashRecord | undefined
  /** Whether the worker said, as it retired, that it had answered every message to an actor that it started. */
  readonly hasDeparted?: boolean
}

const lastOf = (entries: ReadonlyArray<readonly [number, number]>, key: number): number =>
  entries.find(([it]) => it === key)?.[1] ?? 0

export const mayHaveStarted = (work: SentWork, { cursor, crashRecord, hasDeparted }: KnownProgress): boolean => {
  if ("ticket" in work) {
    const isRecorded = crashRecord && work.sender < crashRecord.callers
    const last = isRecorded ? lastOf(crashRecord.started, work.sender) : cursor
    return last === undefined || !isAfter(work.ticket, last)
  }
  if (hasDeparted) return false
  // Another sender on the same trail can only raise its mark, which errs towards yes.
  return !crashRecord?.trails || work.requestId <= lastOf(crashRecord.trails, trailOf(work.sender, work.target))
}
