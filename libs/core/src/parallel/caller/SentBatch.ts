import { type Serialized, sizeOf } from "../../codec/Payload.ts"
import type { BatchPart, Span } from "../../protocol/parallel.ts"
import type { Chunk } from "./Backlog.ts"
import type { Recorder } from "./Checkpoint.ts"
import { sliceOf } from "./feeds.ts"

/** A batch that is out with a worker, and which of its items that worker still owes. */
export class SentBatch {
  readonly chunk: Chunk
  /** Present with a checkpoint. */
  readonly record: Recorder | undefined
  resultBytes = 0
  readonly #received: Array<Span> = []
  #end: number

  constructor(chunk: Chunk, record: Recorder | undefined) {
    this.chunk = chunk
    this.record = record
    this.#end = chunk.count
  }

  received({ from, to, payload }: BatchPart): void {
    this.#received.push({ from, to })
    this.resultBytes += sizeOf(payload as Serialized)
  }

  /** The worker will begin no item from that offset on. Returns those, unless it has said so before. */
  stopAt(offset: number): Chunk | undefined {
    const end = this.#end
    if (offset >= end) return undefined
    this.#end = offset
    return sliceOf(this.chunk, offset, end)
  }

  /** The items that are lost if the worker is. */
  *unanswered(): Iterable<Chunk> {
    let next = 0
    for (const { from, to } of [
      ...this.#received.sort((a, b) => a.from - b.from),
      { from: this.#end, to: this.#end },
    ]) {
      if (from > next) yield sliceOf(this.chunk, next, from)
      next = to
    }
  }
}
