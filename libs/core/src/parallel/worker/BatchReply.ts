/**
 * How the outcomes of a batch's items reach the caller. Nearly always that is one answer. A batch that runs long, or
 * whose results are too large together, sends them in parts instead.
 *
 * Invariants:
 *
 * 1. Each item that began is in the answer or in exactly one part, unless a failure aborts the batch.
 * 2. A part leaves only once the tells and puts of its items have landed, and the answer leaves after all parts.
 * 3. No item begins at or after a `stopsAt` that was sent.
 */

import type { BatchAnswer, BatchNews, Span } from "../../protocol/parallel.ts"
import { bytesOf, mostBytesOf } from "../bytes.ts"
import { spansAround } from "../spans.ts"
import type { ItemBatch, Reporter } from "./ItemBatch.ts"

/** The results of some items, in the form that the kind of batch has. */
export interface Piece extends Span {
  readonly payload: unknown
}

/** Makes pieces of items that have ended, each small enough to travel. It may find that some items have failed. */
export type Packer = (span: Span) => ReadonlyArray<Piece> | Promise<ReadonlyArray<Piece>>

/** What an item adds to a part, or a block of items that begins there. */
export type Weight = readonly [offset: number, bytes: number]

export class BatchReply implements Reporter {
  /** For the results of one part. Its failures count double, so that both together stay within a frame. */
  readonly mostBytes: number
  readonly #batch: ItemBatch
  readonly #pack: Packer
  /** The batch at the last report: its counts, and the items that waited. */
  #reported: { begun: number; ended: number; limit: number; waiting: ReadonlyArray<number> }
  /** What the answer waits for: the batch itself, and each span that is being packed or waits at the barrier. */
  #underway = 1
  #millis = 0
  #isAnswered = false

  constructor(batch: ItemBatch, pack: Packer) {
    const { detail, execution, limit } = batch
    this.mostBytes = detail.takesNews ? mostBytesOf(execution.node.limits, detail.mayCut) : Infinity
    this.#batch = batch
    this.#pack = pack
    this.#reported = { begun: 0, ended: 0, limit, waiting: [] }
  }

  get hasNews(): boolean {
    const { detail, ended, limit } = this.#batch
    return detail.takesNews === true && (ended > this.#reported.ended || limit < this.#reported.limit)
  }

  report(): void {
    const { limit } = this.#batch
    if (limit < this.#reported.limit) this.#send({ stopsAt: limit })
    this.#sendEnded()
  }

  end(): void {
    const batch = this.#batch
    this.#millis = batch.millis
    if (batch.isAborted) return this.#abort()
    if (this.#reported.ended > 0) {
      this.#sendEnded()
      return this.#oneLess()
    }
    const whole = { from: 0, to: batch.begun }
    this.#packed(whole, (pieces) => {
      if (pieces.length > 1) this.#sendPieces(pieces)
      else this.#answer({ failures: batch.failuresIn(whole), payload: pieces[0]!.payload })
    })
  }

  /** Cuts a span into parts that can travel, given the weights of its results. Those of its failures are added. */
  divide(span: Span, weights: ReadonlyArray<Weight> = []): Array<Span> {
    const failed = this.#batch.failuresIn(span).map(([offset, error]): Weight => [offset, 2 * bytesOf(error)])
    const spans: Array<Span> = []
    let { from } = span
    let total = 0
    for (const [offset, bytes] of [...weights, ...failed].sort((a, b) => a[0] - b[0])) {
      if (total > 0 && total + bytes > this.mostBytes && offset > from) {
        spans.push({ from, to: offset })
        from = offset
        total = 0
      }
      total += bytes
    }
    return [...spans, { from, to: span.to }]
  }

  #sendEnded(): void {
    const { begun, ended, limit, waiting } = this.#batch
    const before = this.#reported
    this.#reported = { begun, ended, limit, waiting: [...waiting] }
    const spans: Array<{ from: number; to: number }> = []
    for (const offset of before.waiting) {
      if (waiting.has(offset)) continue
      const last = spans.at(-1)
      if (last?.to === offset) last.to++
      else spans.push({ from: offset, to: offset + 1 })
    }
    for (const span of spans.concat(spansAround(waiting, { from: before.begun, to: begun }))) {
      this.#underway++
      this.#packed(span, (pieces) => this.#sendPieces(pieces))
    }
  }

  /** A packer that needs no promise calls back at once. */
  #packed(span: Span, then: (pieces: ReadonlyArray<Piece>) => void): void {
    const packed = (pieces: ReadonlyArray<Piece>): void => (this.#batch.isAborted ? this.#abort() : then(pieces))
    try {
      const pieces = this.#pack(span)
      if (pieces instanceof Promise) pieces.then(packed, this.#fail)
      else packed(pieces)
    } catch (error) {
      this.#fail(error as Error)
    }
  }

  #sendPieces(pieces: ReadonlyArray<Piece>): void {
    this.#batch.execution.settle(() => {
      for (const piece of pieces) this.#send({ ...piece, failures: this.#batch.failuresIn(piece) })
      this.#oneLess()
    })
  }

  /** It leaves at once, since the next item may keep the event loop for any time. */
  #send(news: BatchNews): void {
    const { node, request } = this.#batch.execution
    try {
      request.item(news)
      node.flusher.peerDepends(request.session)
    } catch (error) {
      this.#fail(error as Error)
    }
  }

  #oneLess(): void {
    if (--this.#underway === 0) this.#answer({ failures: [], payload: undefined, isInParts: true })
  }

  /** The caller wants only the first failure. */
  #abort(): void {
    const [first] = this.#batch.failures
    this.#answer({ failures: [first!], payload: undefined })
  }

  #answer(outcomes: Pick<BatchAnswer, "failures" | "payload" | "isInParts">): void {
    if (this.#isAnswered) return
    this.#isAnswered = true
    const { execution, begun, waited } = this.#batch
    execution.reply({ done: begun, millis: this.#millis, waited, ...outcomes } satisfies BatchAnswer)
  }

  /** No item's own failure, but the whole batch's. */
  readonly #fail = (error: Error): void => {
    if (this.#isAnswered) return
    this.#isAnswered = true
    this.#batch.execution.stop()
    this.#batch.execution.fail(error)
  }
}
