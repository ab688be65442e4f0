/**
 * The worker's side of a parallel operation: it runs the items of one batch.
 *
 * A batch was sized for the items before it, and its own may cost far more. So it commits to as few as it can: an item
 * that has begun stays on this worker, and all the others can still be left to the caller, which shares them out again.
 */

import type { Cancel } from "../../base/Cancel.ts"
import type { Body, Ran } from "../../cluster/Work.ts"
import { serializeError } from "../../codec/codec.ts"
import { type List, ListBuilder, toArray } from "../../codec/columns.ts"
import type { Payload, Serialized } from "../../codec/Payload.ts"
import { decodeWith } from "../../codec/schemas.ts"
import { isUnfinished, type Unfinished } from "../../kernel/outcome.ts"
import type { BatchDetail, BatchPart, Span } from "../../protocol/parallel.ts"
import { refuseEffect } from "../../tasks/results.ts"
import type { Execution } from "../../tasks/worker/Execution.ts"
import type { BoundRoutine } from "../../tasks/worker/routine.ts"
import { Scale } from "../bytes.ts"
import { listOf } from "../lists.ts"

/** A batch that was sized for quick items and meets slow ones is cut after this long, so that others can share it. */
const CUT_MILLIS = 60

/** A batch that runs on after that reports what has ended this often, which is as often as progress is drawn. */
const REPORT_MILLIS = 100

/** Reading the clock costs more than a quick item, so a large batch does that about this many times. */
const CHECKS_PER_BATCH = 256

const MAX_ITEMS_BETWEEN_CHECKS = 64

/**
 * An async item may only compute, so at first each begins when the last has ended. If none ends for this long, they
 * really wait, and a few may do so at once. The second time, all may.
 */
const WIDEN_MILLIS = 1
const FEW_ITEMS = 4

/** Work whose latest batch really waited. Its next begins all items at once, which saves a timer and several turns. */
const knownToWait = new WeakSet<BoundRoutine>()

/** Tells the caller of a batch's items. */
export interface Reporter {
  /** Whether `report` would have anything to say. */
  readonly hasNews: boolean
  report(): void
  /** The batch is over. */
  end(): void
}

export class ItemBatch {
  readonly execution: Execution
  readonly detail: BatchDetail
  readonly results: ListBuilder
  readonly failures = new Map<number, Payload>()
  /** The offsets of the items that have begun and not ended. */
  readonly waiting = new Set<number>()
  /** How many items, from the first, have begun, and how many will. */
  begun = 0
  limit: number
  /** Whether an item had to be waited for. */
  waited = false
  readonly #body: Body
  readonly #items: number | List
  readonly #began: number
  readonly #wantsResults: boolean
  readonly #scale = new Scale()
  /** How often a caller had found this worker stalled when the batch began. */
  readonly #recalls: number
  /** Absent once the batch is over. */
  #reporter: Reporter | undefined
  /** The most items that wait at once. */
  #width: number
  #reportAt: number
  #endedAtTick = 0
  #isLooping = false
  #isHandedOver = false
  #handedOverMillis: number | undefined
  #stopTimer: Cancel | undefined

  constructor(execution: Execution, body: Body, input: Serialized, detail: BatchDetail, wantsResults = true) {
    this.execution = execution
    this.detail = detail
    this.#wantsResults = wantsResults
    this.#body = body
    this.#began = execution.node.now()
    this.#reportAt = this.#began + CUT_MILLIS
    this.#recalls = execution.node.progress.recalls
    this.#items = detail.first ?? listOf(execution.deserialize(input), detail.count)
    const isWary = detail.mayCut && detail.takesNews && !knownToWait.has(execution.routine)
    this.#width = detail.isSerial || isWary ? 1 : Infinity
    this.limit = detail.count
    this.results = new ListBuilder(detail.count)
  }

  /** Whether the caller wants the failure, and none of the results. */
  get isAborted(): boolean {
    return this.failures.size > 0 && !this.detail.keepsGoing
  }

  get ended(): number {
    return this.begun - this.waiting.size
  }

  get millis(): number {
    return this.#handedOverMillis ?? this.execution.node.now() - this.#began
  }

  run(reporter: Reporter): void {
    this.#reporter = reporter
    this.#continue()
  }

  failed(offset: number, error: Error): void {
    this.failures.set(offset, serializeError(error))
    this.results.set(offset, undefined)
  }

  failuresIn({ from, to }: Span): BatchPart["failures"] {
    const failures: Array<[number, Payload]> = []
    for (let offset = from; offset < to && failures.length < this.failures.size; offset++) {
      const error = this.failures.get(offset)
      if (error) failures.push([offset, error])
    }
    return failures
  }

  get #isOver(): boolean {
    return this.isAborted || (this.begun === this.limit && this.waiting.size === 0)
  }

  #continue(): void {
    const reporter = this.#reporter
    if (this.#isLooping || !reporter) return
    this.#isLooping = true
    while (!this.#isOver && !this.#isHandedOver) {
      if (this.begun > 0) this.#review(reporter)
      if (this.isAborted || this.begun === this.limit || this.waiting.size >= this.#width) break
      if (this.#body.runMany) this.#handOver(this.#body.runMany)
      else this.#runSome()
    }
    this.#isLooping = false
    if (this.#isHandedOver) return
    if (!this.#isOver) return this.#tickLater(reporter)
    this.#stopTimer?.()
    this.#reporter = undefined
    if (this.waiting.size > 0) this.execution.stop()
    reporter.end()
  }

  /** Cuts the batch, and reports on it, when the time for each has come. */
  #review(reporter: Reporter): void {
    const now = this.execution.node.now()
    const isTooMuch = this.detail.mayCut && (now >= this.#began + CUT_MILLIS || this.#scale.isFull)
    if (isTooMuch || this.execution.stopped()) this.limit = this.begun
    if (now < this.#reportAt || this.#isOver || !reporter.hasNews) return
    this.#reportAt = now + REPORT_MILLIS
    reporter.report()
  }

  /** A batch whose items only wait, and of which the caller knows all, has no timer. */
  #tickLater(reporter: Reporter): void {
    if (this.#stopTimer) return
    const { node } = this.execution
    const { mayCut, isSerial } = this.detail
    const mayWiden = this.begun < this.limit && !isSerial
    if (mayWiden) this.#stopTimer = node.after(WIDEN_MILLIS, () => this.#tick(true))
    else if (reporter.hasNews || (mayCut && this.begun < this.limit))
      this.#stopTimer = node.after(Math.max(1, this.#reportAt - node.now()), () => this.#tick(false))
  }

  #tick(mayWiden: boolean): void {
    this.#stopTimer = undefined
    if (mayWiden && this.ended === this.#endedAtTick) this.#width = this.#width === 1 ? FEW_ITEMS : Infinity
    if (mayWiden && this.#width === Infinity) knownToWait.add(this.execution.routine)
    this.#endedAtTick = this.ended
    this.#continue()
  }

  /** A caller that finds this worker stalled has seen a slow item, so from then on the clock is read after each. */
  #runSome(): void {
    const { count, mayCut } = this.detail
    const isUrgent = mayCut && this.execution.node.progress.recalls !== this.#recalls
    const stride = isUrgent ? 1 : Math.min(MAX_ITEMS_BETWEEN_CHECKS, Math.ceil(count / CHECKS_PER_BATCH))
    this.#runItems(Math.min(count, this.begun + stride))
    if (!this.waiting.has(this.begun - 1)) this.#scale.sample(this.results.get(this.begun - 1), this.ended)
  }

  /** The hot loop. It stops early at an item that fails or waits, and after one during which work was recalled. */
  #runItems(end: number): void {
    const { run, input, name } = this.#body
    const items = this.#items
    const { results, execution } = this
    const { progress } = execution.node
    const { recalls } = progress
    let offset = this.begun
    let isDecoding = false
    try {
      do {
        let item = typeof items === "number" ? items + offset : items[offset]
        if (input) {
          isDecoding = true
          item = decodeWith(input, item, "input", name)
          isDecoding = false
        }
        const result = run(item, execution)
        if (typeof result !== "number" && isUnfinished(result)) return this.#await(offset, result)
        results.set(offset, result)
      } while (++offset < end && progress.recalls === recalls)
      this.begun = offset
    } catch (thrown) {
      this.begun = offset + 1
      this.waiting.delete(offset)
      this.failed(offset, isDecoding ? (thrown as Error) : execution.errorOf(this.#body, thrown))
    }
  }

  /** Gives all the items that are left to a body that runs many at once. */
  #handOver(runMany: NonNullable<Body["runMany"]>): void {
    const { count, keepsGoing, mayCut } = this.detail
    const [all, from] = [this.#items, this.begun]
    const items =
      typeof all === "number"
        ? Array.from({ length: count - from }, (_, at) => all + from + at)
        : toArray(all.slice(from))
    const running = runMany(items, { keepsGoing, millis: mayCut ? CUT_MILLIS : undefined }, this.execution)
    this.#isHandedOver = true
    this.execution.await(this.#body, running, {
      reply: ({ results, failures, millis }: Ran) => {
        this.#handedOverMillis = (this.#handedOverMillis ?? 0) + millis
        this.#isHandedOver = false
        for (const result of results) this.results.set(this.begun++, result)
        for (const [offset, error] of failures) this.failed(from + offset, error)
        this.#continue()
      },
      fail: (error) => this.execution.fail(error),
    })
  }

  #await(offset: number, result: Unfinished): void {
    this.begun = offset + 1
    this.waited = true
    this.waiting.add(offset)
    const ended = (value: unknown, error?: Error): void => {
      if (this.ended === 0 && this.millis < 2 * WIDEN_MILLIS) knownToWait.delete(this.execution.routine)
      this.waiting.delete(offset)
      if (!this.#reporter) return
      if (error) this.failed(offset, error)
      else this.results.set(offset, value)
      this.#scale.sample(value, this.ended)
      this.#continue()
    }
    this.execution.await(this.#body, result, {
      reply: (value) => {
        try {
          if (!this.#wantsResults) refuseEffect(this.#body.name, value)
        } catch (unrun) {
          return ended(undefined, unrun as Error)
        }
        ended(value)
      },
      fail: (error) => ended(undefined, error),
    })
  }
}
