/**
 * Frees the large batches that a relay thread has sent. The engine collects garbage only as a thread allocates, so a
 * relay that has gone quiet would keep the last of them for good.
 */
import type { FrameBatch } from "#core/wire"

/** Smaller memory is not worth a collection. */
const MIN_SWEPT_BYTES = 8 * 1024 * 1024

/** A collection of a relay's small heap takes a few milliseconds, so this keeps its share of the time under 1%. */
const SWEEP_MILLIS = 1000

/** Node's only way to ask for a collection without a flag for the whole process. It rejects where there is no inspector. */
const collectGarbage = async (): Promise<void> => {
  const session = new (process.getBuiltinModule("node:inspector/promises").Session)()
  session.connect()
  try {
    await session.post("HeapProfiler.collectGarbage")
  } finally {
    // The inspector would deadlock if it were left from within its own answer.
    setImmediate(() => session.disconnect())
  }
}

export class Sweeper {
  #held: Array<WeakRef<ArrayBufferLike>> = []

  /** Collects now and then, until the batch's memory is gone. */
  watch({ frames, buffers }: FrameBatch): void {
    if (frames.length >= MIN_SWEPT_BYTES) this.#hold(frames.buffer)
    for (const buffer of buffers) if (buffer.byteLength >= MIN_SWEPT_BYTES) this.#hold(buffer)
  }

  #hold(buffer: ArrayBufferLike): void {
    if (this.#held.push(new WeakRef(buffer)) === 1) this.#sweepLater()
  }

  #sweepLater(): void {
    setTimeout(() => collectGarbage().then(this.#forgetFreed, this.#forgetAll), SWEEP_MILLIS).unref()
  }

  readonly #forgetFreed = (): void => {
    this.#held = this.#held.filter((it) => it.deref())
    if (this.#held.length > 0) this.#sweepLater()
  }

  readonly #forgetAll = (): void => {
    this.#held = []
  }
}
