/** The worker's side of a parallel operation: one batch of items. */

import type { Cancel } from "../../base/Cancel.ts"
import type { Body, Ran } from "../../cluster/Work.ts"
import { serializeError } from "../../codec/codec.ts"
import { type List, ListBuilder, toArray } from "../../codec/columns.ts"
import type { Serialized } from "../../codec/Payload.ts"
import { decodeWith, encodeWith } from "../../codec/schemas.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { isUnfinished, type Unfinished } from "../../kernel/outcome.ts"
import {
  type BatchAnswer,
  type BatchDetail,
  FOR_EACH,
  type Interim,
  MAP,
  PACKED_SINCE,
} from "../../protocol/parallel.ts"
import { refuseEffect, refuseReleased, serializeResult } from "../../tasks/results.ts"
import { refuseGenerator } from "../../tasks/worker/calls.ts"
import type { Execution } from "../../tasks/worker/Execution.ts"
import { routine } from "../../tasks/worker/routine.ts"
import { listOf, serializePacked, serializePlain } from "../lists.ts"

/** With the wait for the disk, it keeps what a kill can lose under a second. */
const INTERIM_MILLIS = 500

/** A batch that was sized for quick items and meets slow ones is cut after this long, so that others can share it. */
const CUT_MILLIS = 60

/** Reading the clock costs more than a quick item, so a large batch does that about this many times. */
const CHECKS_PER_BATCH = 256

const MAX_ITEMS_BETWEEN_CHECKS = 64

/** Runs the items of one batch. Those that wait do so side by side, unless the batch is serial. */
export class ItemBatch {
  readonly results: ListBuilder
  readonly failures: Array<BatchAnswer["failures"][number]> = []
  done = 0
  readonly #execution: Execution
  readonly #body: Body
  readonly #detail: BatchDetail
  readonly #items: number | List
  readonly #began: number
  readonly #wantsResults: boolean
  #onEnd: (() => void) | undefined
  #unfinished = 0
  #waited = false
  #isLooping = false
  #limit: number
  #handedOverMillis: number | undefined
  /** Where it is saved: the items that wait, and those that an `Interim` has told of. */
  readonly #waiting = new Set<number>()
  readonly #told = new Set<number>()
  #stopInterim: Cancel | undefined

  constructor(execution: Execution, body: Body, input: Serialized, detail: BatchDetail, wantsResults = true) {
    this.#wantsResults = wantsResults
    this.#execution = execution
    this.#body = body
    this.#detail = detail
    this.#began = execution.node.now()
    this.#items = detail.first ?? listOf(execution.deserialize(input), detail.count)
    this.#limit = detail.count
    this.results = new ListBuilder(detail.count)
  }

  /** Whether the caller wants the failure, and none of the results. */
  get isAborted(): boolean {
    return this.failures.length > 0 && !this.#detail.keepsGoing
  }

  run(onEnd: () => void): void {
    this.#onEnd = onEnd
    this.#continue()
  }

  failed(offset: number, error: Error): void {
    this.failures.push([offset, serializeError(error)])
    this.results.set(offset, undefined)
    if (this.isAborted) this.#limit = 0
  }

  answer(payload: unknown): BatchAnswer {
    return {
      done: this.done,
      millis: this.#handedOverMillis ?? this.#execution.node.now() - this.#began,
      waited: this.#waited,
      failures: this.failures,
      payload,
    }
  }

  #continue(): void {
    if (this.#isLooping) return
    const { count, mayCut, isSerial } = this.#detail
    const stride = Math.min(MAX_ITEMS_BETWEEN_CHECKS, Math.ceil(count / CHECKS_PER_BATCH))
    this.#isLooping = true
    while (this.done < this.#limit && !((isSerial || this.#body.runMany) && this.#unfinished > 0)) {
      const isLate = mayCut && this.#execution.node.now() - this.#began > CUT_MILLIS
      if (this.done > 0 && (isLate || this.#execution.stopped())) this.#limit = 0
      else if (this.#body.runMany) this.#handOver(this.#body.runMany)
      else this.#runItems(Math.min(count, this.done + stride))
    }
    this.#isLooping = false
    if (this.#unfinished > 0 && !this.isAborted) {
      if (this.#waiting.size > 0) this.#stopInterim ??= this.#execution.node.after(INTERIM_MILLIS, this.#sendInterim)
      return
    }
    this.#stopInterim?.()
    const onEnd = this.#onEnd
    this.#onEnd = undefined
    if (onEnd && this.#unfinished > 0) this.#execution.stop()
    onEnd?.()
  }

  /** The hot loop. It stops early at an item that fails or waits. */
  #runItems(end: number): void {
    const { run, input, name } = this.#body
    const items = this.#items
    const results = this.results
    const execution = this.#execution
    let offset = this.done
    let isDecoding = false
    try {
      for (; offset < end; offset++) {
        let item = typeof items === "number" ? items + offset : items[offset]
        if (input) {
          isDecoding = true
          item = decodeWith(input, item, "input", name)
          isDecoding = false
        }
        const result = run(item, execution)
        if (typeof result !== "number" && isUnfinished(result)) return this.#await(offset, result)
        results.set(offset, result)
      }
      this.done = end
    } catch (thrown) {
      this.done = offset + 1
      this.failed(offset, isDecoding ? (thrown as Error) : execution.errorOf(this.#body, thrown))
    }
  }

  /** Gives all the items that are left to a body that runs many at once. */
  #handOver(runMany: NonNullable<Body["runMany"]>): void {
    const { count, keepsGoing, mayCut } = this.#detail
    const [all, from] = [this.#items, this.done]
    const items =
      typeof all === "number"
        ? Array.from({ length: count - from }, (_, at) => all + from + at)
        : toArray(all.slice(from))
    const running = runMany(items, { keepsGoing, millis: mayCut ? CUT_MILLIS : undefined }, this.#execution)
    this.#unfinished++
    this.#execution.await(this.#body, running, {
      reply: ({ results, failures, millis }: Ran) => {
        this.#handedOverMillis = (this.#handedOverMillis ?? 0) + millis
        this.#unfinished--
        for (const result of results) this.results.set(this.done++, result)
        for (const [offset, error] of failures) this.failed(from + offset, error)
        this.#continue()
      },
      fail: (error) => this.#execution.fail(error),
    })
  }

  readonly #sendInterim = (): void => {
    this.#stopInterim = undefined
    const { node, request } = this.#execution
    const failed = new Set(this.failures.map(([offset]) => offset))
    const interim: Array<Interim[number]> = []
    for (let offset = 0; offset < this.done; offset++) {
      if (this.#waiting.has(offset) || this.#told.has(offset) || failed.has(offset)) continue
      this.#told.add(offset)
      try {
        interim.push(
          this.#wantsResults ? [offset, serializeResult(this.#body, this.results.get(offset), node.limits)] : [offset],
        )
      } catch {
        // The answer names the result that cannot be sent.
      }
    }
    // An item counts as done only once its tells and puts have landed.
    if (interim.length > 0) this.#execution.settle(() => request.item(interim))
  }

  #await(offset: number, result: Unfinished): void {
    this.done = offset + 1
    this.#unfinished++
    this.#waited = true
    if (this.#detail.isSaved && this.#detail.count > 1) this.#waiting.add(offset)
    const ended = (value: unknown, error?: Error): void => {
      this.#unfinished--
      this.#waiting.delete(offset)
      if (!this.#onEnd) return
      if (error) this.failed(offset, error)
      else this.results.set(offset, value)
      this.#continue()
    }
    this.#execution.await(this.#body, result, {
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

/** All the results as one value. Where that fails, each is tried alone, so that the failure is its item's. */
const serializeResults = (execution: Execution, body: Body, batch: ItemBatch): Serialized => {
  const { limits } = execution.node
  const { failures, done } = batch
  const serializeAll = (): Serialized => {
    const results = batch.results.first(done)
    const failed = new Set(failures.map(([offset]) => offset))
    const encode = (result: unknown, offset: number) =>
      failed.has(offset) ? undefined : encodeWith(body.output, result, "result", body.name)
    const encoded = body.output ? toArray(results).map(encode) : results
    const packed = execution.request.session.version >= PACKED_SINCE ? serializePacked(encoded, limits) : undefined
    return refuseReleased(body, packed ?? serializePlain(encoded, "results", limits))
  }
  try {
    return serializeAll()
  } catch {
    const failed = new Set(failures.map(([offset]) => offset))
    for (let offset = 0; offset < done && !batch.isAborted; offset++) {
      try {
        if (!failed.has(offset)) serializeResult(body, batch.results.get(offset), limits)
      } catch (error) {
        batch.failed(offset, error as Error)
      }
    }
    return batch.isAborted ? undefined : serializeAll()
  }
}

const map = routine(MAP, (execution, input, detail, bodies) => {
  const batch = new ItemBatch(execution, bodies[0]!, input, detail)
  batch.run(() =>
    execution.replyWith(() =>
      batch.answer(batch.isAborted ? undefined : serializeResults(execution, bodies[0]!, batch)),
    ),
  )
})

const forEach = routine(FOR_EACH, (execution, input, detail, bodies) => {
  const batch = new ItemBatch(execution, refuseGenerator(bodies[0]!), input, detail, false)
  batch.run(() => execution.reply(batch.answer(undefined)))
})

export const batchHandlers: ReadonlyArray<MessageHandler> = [map, forEach]
