/** The worker's side of a parallel operation: one batch of items. */
import { decodeWith, encodeWith } from "../code/schemas.ts"
import type { Body, Ran } from "../code/Work.ts"
import { refuseGenerator } from "../execution/call.ts"
import type { Execution } from "../execution/Execution.ts"
import { isUnfinished, refuseEffect, refuseReleased, sealResult, type Unfinished } from "../execution/outcome.ts"
import { routine } from "../execution/routine.ts"
import type { Cancel } from "../node/Platform.ts"
import type { Service } from "../node/procedure.ts"
import { seal, sealError } from "../wire/codec.ts"
import type { Parcel, Sealed } from "../wire/Parcel.ts"
import type { Slice } from "./feeds.ts"

export interface BatchDetail {
  /** The index of the first item. */
  readonly start: number
  readonly count: number
  /** For part of a range, its first number. Otherwise the input is an array of the items. */
  readonly first?: number | undefined
  /** Whether to go on after an item has failed. */
  readonly keepsGoing: boolean
  /** Whether an item must end before the next begins. */
  readonly isSerial: boolean
  /** Whether the batch may end early when it takes long, and leave its other items to the caller. */
  readonly mayCut: boolean
  /** Whether the caller has a checkpoint, and so wants an `Interim` while items wait. */
  readonly isSaved?: boolean | undefined
}

export type Failures = Array<readonly [offset: number, error: Parcel]>

export interface BatchAnswer {
  /** How many items, from the first, were run. */
  readonly done: number
  readonly millis: number
  /** Whether an item had to be waited for. */
  readonly waited: boolean
  readonly failures: Failures
  readonly payload: unknown
}

/** The items that have ended while others of their batch still wait. The answer has them again. */
export type Interim = ReadonlyArray<readonly [offset: number, result?: Sealed]>

/** With the wait for the disk, it keeps what a kill can lose under a second. */
const INTERIM_MILLIS = 500

/** A batch that was sized for quick items and meets slow ones is cut after this long, so that others can share it. */
const CUT_MILLIS = 60

/** Reading the clock costs more than a quick item, so a large batch does that about this many times. */
const CHECKS_PER_BATCH = 256

const MAX_ITEMS_BETWEEN_CHECKS = 64

/** Runs the items of one batch. Those that wait do so side by side, unless the batch is serial. */
export class Batch {
  readonly results: Array<unknown>
  readonly failures: Failures = []
  done = 0
  readonly #execution: Execution
  readonly #body: Body
  readonly #detail: BatchDetail
  readonly #items: Slice["items"]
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

  constructor(execution: Execution, body: Body, input: Sealed, detail: BatchDetail, wantsResults = true) {
    this.#wantsResults = wantsResults
    this.#execution = execution
    this.#body = body
    this.#detail = detail
    this.#began = execution.node.now()
    this.#items = detail.first ?? (execution.unseal(input) as Array<unknown>)
    this.#limit = detail.count
    this.results = new Array(detail.count)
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
    this.failures.push([offset, sealError(error)])
    this.results[offset] = undefined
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
        results[offset] = result
      }
      this.done = end
    } catch (thrown) {
      this.done = offset + 1
      this.failed(offset, isDecoding ? (thrown as Error) : execution.crashed(this.#body, thrown))
    }
  }

  /** Gives all the items that are left to a body that runs many at once. */
  #handOver(runMany: NonNullable<Body["runMany"]>): void {
    const { count, keepsGoing, mayCut } = this.#detail
    const [all, from] = [this.#items, this.done]
    const items =
      typeof all === "number" ? Array.from({ length: count - from }, (_, at) => all + from + at) : all.slice(from)
    const running = runMany(items, { keepsGoing, millis: mayCut ? CUT_MILLIS : undefined }, this.#execution)
    this.#unfinished++
    this.#execution.await(this.#body, running, {
      reply: ({ results, failures, millis }: Ran) => {
        this.#handedOverMillis = (this.#handedOverMillis ?? 0) + millis
        this.#unfinished--
        for (const result of results) this.results[this.done++] = result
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
          this.#wantsResults ? [offset, sealResult(this.#body, this.results[offset], node.limits)] : [offset],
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
      else this.results[offset] = value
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
const sealResults = (execution: Execution, body: Body, batch: Batch): Sealed => {
  const { limits } = execution.node
  const { results, failures } = batch
  results.length = batch.done
  const sealAll = (): Sealed => {
    const failed = new Set(failures.map(([offset]) => offset))
    const encode = (result: unknown, offset: number) =>
      failed.has(offset) ? undefined : encodeWith(body.output, result, "result", body.name)
    return refuseReleased(
      body,
      seal(body.output ? results.map(encode) : results, "results", { ...limits, depth: limits.depth + 1 }),
    )
  }
  try {
    return sealAll()
  } catch {
    const failed = new Set(failures.map(([offset]) => offset))
    for (let offset = 0; offset < results.length && !batch.isAborted; offset++) {
      try {
        if (!failed.has(offset)) sealResult(body, results[offset], limits)
      } catch (error) {
        batch.failed(offset, error as Error)
      }
    }
    return batch.isAborted ? undefined : sealAll()
  }
}

const map = routine<BatchDetail>("map", (execution, input, detail, bodies) => {
  const batch = new Batch(execution, bodies[0]!, input, detail)
  batch.run(() =>
    execution.replyWith(() => batch.answer(batch.isAborted ? undefined : sealResults(execution, bodies[0]!, batch))),
  )
})

const forEach = routine<BatchDetail>("for-each", (execution, input, detail, bodies) => {
  const batch = new Batch(execution, refuseGenerator(bodies[0]!), input, detail, false)
  batch.run(() => execution.reply(batch.answer(undefined)))
})

export const batchServices: ReadonlyArray<Service> = [map, forEach]
