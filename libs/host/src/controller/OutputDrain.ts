/**
 * What a subprocess prints on a self-started host comes one chunk at a time, and apart from its task's result. So the
 * last chunks may still be on their way when the program ends, and closing lets them arrive first.
 */
import { setTimeout as sleep } from "node:timers/promises"

/** A host sends its next chunk a round trip after the last was confirmed. One that is quiet for this long has no more. */
const QUIET_MILLIS = 500

/** A subprocess that never stops printing, or a reader that never reads, delays closing by no more than this. */
const MAX_DRAIN_MILLIS = 5000

export class OutputDrain {
  #unconfirmed = 0
  #confirmedAt = -Infinity

  /** Notes a chunk, and gives what notes its confirmation. */
  chunkArrived(): () => void {
    this.#unconfirmed++
    return () => {
      this.#unconfirmed--
      this.#confirmedAt = performance.now()
    }
  }

  /** Ends at once unless such output has come just now. */
  async drained(): Promise<void> {
    const deadline = performance.now() + MAX_DRAIN_MILLIS
    const isFlowing = () => this.#unconfirmed > 0 || performance.now() - this.#confirmedAt < QUIET_MILLIS
    while (isFlowing() && performance.now() < deadline) await sleep(QUIET_MILLIS / 10)
  }
}
