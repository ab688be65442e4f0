/**
 * The flush policy: when the frames that a node has written leave it. Features only say what is happening.
 *
 * Frames leave together when the event loop has done what is ready, one batch for each peer. But users' code may keep
 * the event loop for any time, so they leave earlier where holding them would cost more than a message does:
 *
 * - always, before a body that is not known to be brief, and before the thread may block or exit;
 * - within a budget, where a peer waits for them. A few frames then leave at once, and a flood is still batched.
 *
 * A body that has always been brief may still compute for seconds. The answers before it then leave as a draft: see
 * rpc/drafts.ts.
 *
 * As measured, a flush costs its sender a few µs, and a message costs a relay between hosts as much as 100 calls do.
 */
import type { FlushPolicy, RpcSession } from "../rpc/RpcSession.ts"
import type { Platform } from "./Platform.ts"

/** So many frames are worth a message of their own, and let the peer begin while this node writes the next. */
const FULL_BATCH_FRAMES = 512

/** A session's budget: this many early flushes in a row, and after that one in each interval. */
const EARLY_FLUSHES = 16
const EARLY_FLUSH_INTERVAL_MILLIS = 0.25

/** A body whose last run took less is expected to delay earlier answers by less than a round trip. */
const BRIEF_MILLIS = 0.1

/** With this many calls queued, their callers need throughput more than any one answer. */
const FLOOD_CALLS = 32

export class Flusher implements FlushPolicy {
  readonly fullBatchFrames = FULL_BATCH_FRAMES
  readonly #platform: Platform
  /** The sessions that were written to in this turn of the event loop. */
  #written: Array<RpcSession> = []

  constructor(platform: Platform) {
    this.#platform = platform
  }

  wrote(session: RpcSession): void {
    if (session.isFlushScheduled) return
    session.isFlushScheduled = true
    if (this.#written.push(session) === 1) this.#platform.defer(this.#endTurn)
  }

  /** The peer waits for what was just written, and users' code may come next. */
  peerWaits(session: RpcSession, now: number = this.#platform.now()): void {
    if (now < session.earlyFlushAt || session.isFlushed) return
    const fullBudget = now - EARLY_FLUSHES * EARLY_FLUSH_INTERVAL_MILLIS
    session.earlyFlushAt = Math.max(session.earlyFlushAt, fullBudget) + EARLY_FLUSH_INTERVAL_MILLIS
    session.flush()
  }

  /** `peerWaits`, for a sender that does not know which peer it wrote to. */
  peersWait(now: number = this.#platform.now()): void {
    for (const session of this.#written) this.peerWaits(session, now)
  }

  /** The peer must get what was written even if this thread now blocks, or computes for ever. */
  peerDepends(session: RpcSession): void {
    session.flush()
  }

  /** A flood of frames comes next, whose first ones are not worth a message each. */
  floodFollows(session: RpcSession): void {
    session.earlyFlushAt = this.#platform.now() + EARLY_FLUSH_INTERVAL_MILLIS
  }

  /** A user's body begins, whose last run kept the event loop for that long. */
  bodyBegins(lastMillis: number = Infinity): void {
    if (lastMillis >= BRIEF_MILLIS) this.#flushAll()
  }

  /** One call follows another in a slice of the run loop, which began with that many queued. */
  callFollows(queued: number, now: number): void {
    if (queued < FLOOD_CALLS) this.peersWait(now)
  }

  /** The run loop has ended a slice of work, or the node is about to end. */
  workEnded(): void {
    this.#flushAll()
  }

  #flushAll(): void {
    for (const session of this.#written) session.flush()
  }

  readonly #endTurn = (): void => {
    const sessions = this.#written
    this.#written = []
    for (const session of sessions) {
      session.isFlushScheduled = false
      session.flush()
    }
  }
}
