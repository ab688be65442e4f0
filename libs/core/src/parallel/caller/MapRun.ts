/** The caller's side of a parallel operation: it cuts batches as workers have room, and deals with what comes back. */
import * as Exit from "effect/Exit"
import { wholeNumber } from "../../base/arguments.ts"
import { inBrief } from "../../base/brief.ts"
import { Deque } from "../../base/Deque.ts"
import { WorkerLost } from "../../base/Errors.ts"
import type { Code } from "../../cluster/Code.ts"
import { Members } from "../../cluster/Members.ts"
import { Pool } from "../../cluster/Target.ts"
import { deserialize, deserializeError } from "../../codec/codec.ts"
import { type List, toArray } from "../../codec/columns.ts"
import { keep, type Serialized, sizeOf } from "../../codec/Payload.ts"
import { amend, isTuttiError } from "../../codec/reviveError.ts"
import { decodeWith, encodeWith } from "../../codec/schemas.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { type BatchAnswer, type BatchDetail, type Interim, MAP, PACKED_SINCE } from "../../protocol/parallel.ts"
import { type CallType, isClosure, type WorkSpec } from "../../protocol/tasks.ts"
import type { Call, Listener, TaskSpec } from "../../tasks/caller/Call.ts"
import { type CallOptions, type Origin, serializeInput, specFor } from "../../tasks/caller/calling.ts"
import { Dispatcher } from "../../tasks/caller/Dispatcher.ts"
import { deserializeList, serializePacked, serializePlain } from "../lists.ts"
import { BatchSizer } from "./BatchSizer.ts"
import { Checkpoint, type ItemsDigest } from "./Checkpoint.ts"
import { type Feed, itemAt, type Slice, sliceOf } from "./feeds.ts"
import { type Progress, ProgressReport } from "./progress.ts"

export interface MapOptions<I, A> extends CallOptions {
  /** Items in each batch. Default: it adapts to the measured time of an item. */
  readonly batchSize?: number | undefined
  /** `true` draws a bar on stderr, or prints plain lines where that is no terminal. */
  readonly progress?: boolean | ((progress: Progress) => void) | undefined
  /** Gives a failed item a value. Without it, the first failure stops the rest and names its index. */
  readonly onError?: ((error: unknown, item: I, index: number) => A) | undefined
  /** A directory of finished results: the same operation, run again, does only what is left. */
  readonly checkpoint?: string | undefined
}

/** What becomes of the results: this is where `map`, `forEach`, `reduce` and `stream` differ. */
export interface ResultSink {
  readonly operation: CallType
  /** Other work that runs beside the items'. A declared error that fails a whole batch is one of its own. */
  readonly aid?: Code
  /** Takes what a batch answered for `count` items, and returns it as one result for each if it is that. */
  open(payload: unknown, count: number): List | undefined
  /** The final values of neighbouring items. */
  collect(start: number, values: List): void
  /** For a checkpoint, where `open` keeps the results: those of the items from `start` to `end`, as plain values. */
  extract?(payload: unknown, start: number, end: number): unknown
  /** The same from one result for each item. Default: those results. */
  extractItems?(start: number, results: Array<unknown>): unknown
  /** Takes what `extract` gave in an earlier run. */
  restore?(extracted: unknown, start: number): void
  /** How many more items may be begun now. Default: any number. */
  room?(): number
  /** All items have ended. It must end the run. */
  finish(): void
}

/** Items that are yet to be sent, or sent again. */
interface Chunk extends Slice {
  readonly retries: number
  /** They were on a worker that died, so each goes alone. */
  readonly isSuspect: boolean
}

/** A batch's items, serialized. */
type BatchInput = Pick<TaskSpec, "input" | "inputFor">

/** A packed batch is past a limit in the plain form, which its worker needs. */
class TooLargeUnpacked extends Error {}

/** How many batches of waiting work may be in flight for each worker. Work that computes never gets near it. */
const MAX_BATCHES_PER_WORKER = 64

export class MapRun {
  readonly sizer: BatchSizer
  readonly node: Node
  readonly code: Code
  readonly #origin: Origin
  readonly #options: MapOptions<unknown, unknown>
  readonly #task: TaskSpec
  readonly #feed: Feed
  readonly #checkpoint: Checkpoint | undefined
  readonly #calls = new Set<Call>()
  /** The operations that it has sent with a closure, which workers keep until it ends. */
  readonly #closures = new Set<CallType>()
  readonly #returned = new Deque<Chunk>()
  #sink!: ResultSink
  #onEnd: ((exit: Exit.Exit<unknown, unknown>) => void) | undefined
  #progress: ProgressReport | undefined
  #done = 0
  #restored = 0
  /** One batch at a time waits in the dispatcher, so each is cut as late as can be. */
  #isQueued = false
  /** Whether batches are being cut or an answer is being dealt with. The run cannot finish meanwhile. */
  #isBusy = false

  /** Throws for a wrong option. */
  constructor(node: Node, code: Code, origin: Origin, feed: Feed, options: MapOptions<never, unknown> = {}) {
    this.node = node
    this.code = code
    this.#origin = origin
    this.#feed = feed
    this.#checkpoint = feed instanceof Checkpoint ? feed : undefined
    this.#options = options as MapOptions<unknown, unknown>
    this.#task = { ...specFor(code, MAP, undefined, options, origin), lane: this }
    this.sizer = new BatchSizer(
      options.batchSize === undefined ? undefined : wholeNumber("`batchSize`", options.batchSize, 1),
    )
  }

  get workers(): number {
    return typeof this.#task.target === "number" ? 1 : Math.max(1, this.node.get(Members).workers.size)
  }

  start(sink: ResultSink, onEnd: (exit: Exit.Exit<unknown, unknown>) => void): void {
    const { progress } = this.#options
    this.#sink = sink
    this.#onEnd = onEnd
    if (this.#checkpoint) this.#checkpoint.restore = (start, count, results) => this.#restore(start, count, results)
    const read = () => ({ done: this.#done, restored: this.#restored, total: this.#feed.total })
    this.node.observer?.maps.set(this, { name: this.code.name, since: this.node.now(), read })
    if (progress)
      this.#progress = new ProgressReport(this.node, this.code.name, progress, read, (thrown) => this.#threw(thrown))
    this.advance()
  }

  /** Stops what is left. Only the first end counts. */
  end(exit: Exit.Exit<unknown, unknown>): void {
    const onEnd = this.#onEnd
    if (!onEnd) return
    this.#onEnd = undefined
    this.node.get(Dispatcher).whilePaused(() => this.#calls.forEach((call) => call.cancel()))
    for (const operation of this.#closures)
      for (const session of this.node.sessions.values()) session.release(operation)
    this.#progress?.end()
    this.node.observer?.maps.delete(this)
    try {
      this.#feed.close()
    } catch (thrown) {
      this.#threw(thrown)
    }
    onEnd(exit)
  }

  fail(error: Error): void {
    this.end(Exit.fail(this.#origin.explain(this.#sink.aid ?? this.code, error)))
  }

  /** What the run waits for now. */
  resources(): Array<string> {
    return [...this.#calls].flatMap((call) => call.resources())
  }

  /** Sends work that belongs to this run, with its options. The run does not finish before that has ended. */
  submit(task: Partial<TaskSpec>, listener: Listener): void {
    const { operation = this.#task.operation } = task
    if (operation.constants.some((spec) => isClosure(spec as WorkSpec))) this.#closures.add(operation)
    let call: Call | undefined
    const ended = (handle: () => void): void => {
      if (call) this.#calls.delete(call)
      this.#guarded(handle)
      this.advance()
    }
    call = this.node.get(Dispatcher).submit(
      { ...this.#task, ...task, isOneOff: false, detail: { ...this.#task.detail, ...task.detail } },
      {
        sent: listener.sent,
        item: (value) => this.#guarded(() => listener.item?.(value)),
        reply: (value, worker) => ended(() => listener.reply(value, worker)),
        fail: (error) => ended(() => listener.fail(error)),
        // The run has failed or was interrupted, and that is what its caller hears of.
        failAfterCancel: () => {},
      },
    )
    if (!this.#onEnd) call.cancel()
    else if (!call.isDone) this.#calls.add(call)
  }

  /** Cuts batches while there are items and room. */
  advance(): void {
    if (this.#isBusy) return
    this.#guarded(() => {
      while (this.#onEnd && !this.#isQueued && this.#calls.size < MAX_BATCHES_PER_WORKER * this.workers) {
        const chunk = this.#nextChunk()
        if (!chunk) break
        this.#send(chunk)
      }
      if (this.#onEnd && this.#calls.size === 0 && this.#returned.size === 0 && this.#feed.isEnded) this.#sink.finish()
    })
  }

  /** A source of unknown length is taken to have as much again for each worker, so the cluster grows by doubling. */
  readonly #following = (): number => {
    const { total, taken } = this.#feed
    return this.#returned.size + (total === undefined || total === Infinity ? this.workers - 1 : total - taken)
  }

  #guarded(step: () => void): void {
    const wasBusy = this.#isBusy
    this.#isBusy = true
    try {
      step()
    } catch (thrown) {
      this.#threw(thrown)
    }
    this.#isBusy = wasBusy
  }

  #nextChunk(): Chunk | undefined {
    const size = this.sizer.next((this.#feed.total ?? Infinity) - this.#done, this.workers)
    if (this.#returned.size === 0) {
      const slice = this.#feed.take(Math.min(size, this.#sink.room?.() ?? Infinity))
      return slice && { ...slice, retries: this.#task.retries ?? 0, isSuspect: false }
    }
    const chunk = this.#returned.shift()
    if (chunk.count <= (chunk.isSuspect ? 1 : size)) return chunk
    this.#returnHalved(chunk)
    return this.#nextChunk()
  }

  #returnHalved(chunk: Chunk): void {
    this.#returned.unshift(sliceOf(chunk, chunk.count >> 1, chunk.count))
    this.#returned.unshift(sliceOf(chunk, 0, chunk.count >> 1))
  }

  #send(chunk: Chunk): void {
    const { start, count, items, isSuspect } = chunk
    const { onError, batchSize, transfer, on } = this.#options
    let serialized: BatchInput
    let snapshot: ItemsDigest | undefined
    try {
      snapshot = this.#checkpoint?.snapshot(chunk)
      serialized = typeof items === "number" ? { input: undefined } : this.#serialize(items)
    } catch (error) {
      return this.#unsendable(chunk, error as Error)
    }
    this.sizer.sent(count, sizeOf(serialized.input))
    const detail: BatchDetail = {
      start,
      count,
      first: typeof items === "number" ? items : undefined,
      keepsGoing: onError !== undefined,
      isSerial: on instanceof Pool || this.#task.demand !== undefined,
      mayCut: batchSize === undefined && transfer === undefined,
      ...(this.#checkpoint && { isSaved: true }),
    }
    let wasSent = false
    const sent = (): void => {
      if (wasSent) return
      wasSent = true
      this.#isQueued = false
      this.advance()
    }
    this.#isQueued = true
    this.submit(
      { operation: this.#sink.operation, ...serialized, detail, retries: 0, isSuspect, following: this.#following },
      {
        sent,
        item: (interim) => this.#saveEarly({ ...chunk, snapshot: snapshot! }, interim as Interim),
        reply: (answer) => this.#answered(chunk, snapshot, answer as BatchAnswer),
        fail: (error) => {
          this.#batchFailed(chunk, error)
          sent()
        },
      },
    )
  }

  /** The worker is chosen later, and may change. So a batch is packed, and unpacked again for one that cannot read that. */
  #serialize(items: List): BatchInput {
    const { schemas, name } = this.code
    const { limits } = this.node
    const { transfer } = this.#options
    const encoded = schemas.input ? toArray(items).map((item) => encodeWith(schemas.input, item, "input", name)) : items
    // Kept, since a batch whose columns were moved could not be recalled.
    const packed = transfer ? undefined : keep(serializePacked(encoded, limits))
    if (!packed) return { input: serializePlain(encoded, "items", limits, transfer) }
    const inputFor = (version: number): Serialized => {
      if (version >= PACKED_SINCE) return packed
      const unpacked = deserializeList(packed, items.length)
      try {
        return serializePlain(unpacked, "items", limits)
      } catch (error) {
        throw new TooLargeUnpacked(`A batch goes again in halves: ${(error as Error).message}`)
      }
    }
    return { input: packed, inputFor }
  }

  /** Halves the chunk until the item at fault stands alone, and then tells of it as a call would. */
  #unsendable(chunk: Chunk, error: Error): void {
    if (chunk.count > 1) return this.#returnHalved(chunk)
    let own = error
    try {
      serializeInput(this.node, this.code, itemAt(chunk, 0), undefined)
    } catch (thrown) {
      own = thrown as Error
    }
    this.#failAll(chunk, own)
  }

  #answered(
    chunk: Chunk,
    snapshot: ItemsDigest | undefined,
    { done, millis, waited, failures, payload }: BatchAnswer,
  ): void {
    const errors = new Map(failures.map(([offset, error]) => [offset, deserializeError(error)]))
    for (const error of errors.values()) this.node.observer?.failed(this.code.name, error)
    const [first] = errors
    if (first && !this.#options.onError) return void this.#substitute(chunk, ...first)
    this.sizer.measured(done, millis, waited, sizeOf(payload as Serialized))
    if (done < chunk.count) this.#returned.push(sliceOf(chunk, done, chunk.count))
    const opened = this.#sink.open(payload, done)
    // A typed array stays one unless a value is to be replaced or recorded.
    const isFinal = errors.size === 0 && snapshot === undefined && !this.code.schemas.output
    const values = opened && !isFinal ? toArray(opened) : undefined
    const encoded = snapshot === undefined ? undefined : values?.slice()
    if (values && this.code.schemas.output) this.#decode(values, errors)
    if (snapshot !== undefined) {
      const resultsOf = (from: number, to: number) =>
        encoded?.slice(from, to) ?? this.#sink.extract?.(payload, chunk.start + from, chunk.start + to)
      this.#checkpoint?.save({ ...chunk, snapshot }, done, errors.keys(), resultsOf, this.#written)
    }
    for (const [offset, error] of errors) {
      const value = this.#substitute(chunk, offset, error)
      if (!this.#onEnd) return
      if (values) values[offset] = value
      else this.#sink.collect(chunk.start + offset, [value])
    }
    this.#done += done
    if (opened) this.#sink.collect(chunk.start, values ?? opened)
  }

  #saveEarly(batch: Slice & { readonly snapshot: ItemsDigest }, interim: Interim): void {
    const results = new Array<unknown>(batch.count).fill(undefined)
    const skipped = new Set(results.keys())
    for (const [offset, ...serialized] of interim) {
      const misfits = new Map<number, Error>()
      results[offset] = deserialize(serialized[0])
      if (serialized.length > 0) this.#decode([results[offset]], misfits)
      if (misfits.size === 0) skipped.delete(offset)
    }
    const sink = this.#sink
    const resultsOf = (from: number, to: number) =>
      sink.extractItems ? sink.extractItems(batch.start + from, results.slice(from, to)) : results.slice(from, to)
    this.#checkpoint?.save(batch, batch.count, skipped, resultsOf, this.#written)
  }

  readonly #written = (failure?: Error): void => (failure ? this.end(Exit.fail(failure)) : this.advance())

  #restore(start: number, count: number, results: unknown): boolean {
    if (this.#sink.restore) this.#sink.restore(results, start)
    else if (Array.isArray(results)) {
      const errors = new Map<number, Error>()
      if (this.code.schemas.output) this.#decode(results, errors)
      if (errors.size > 0) return false
      this.#sink.collect(start, results)
    }
    this.#done += count
    this.#restored += count
    return true
  }

  #decode(values: Array<unknown>, errors: Map<number, Error>): void {
    for (let offset = 0; offset < values.length; offset++) {
      try {
        if (!errors.has(offset))
          values[offset] = decodeWith(this.code.schemas.output, values[offset], "result", this.code.name)
      } catch (invalid) {
        errors.set(offset, invalid as Error)
      }
    }
  }

  /** Only the loss of its worker is a failure of a batch's items. Anything else would befall the next batch too. */
  #batchFailed(chunk: Chunk, error: Error): void {
    if (error instanceof TooLargeUnpacked) return this.#returnHalved(chunk)
    if (!(error instanceof WorkerLost)) return this.fail(error)
    if (chunk.retries === 0 || typeof this.#task.target === "number") return this.#failAll(chunk, error)
    this.#returned.push({ ...chunk, retries: chunk.retries - 1, isSuspect: true })
  }

  #failAll(chunk: Chunk, error: Error): void {
    const values: Array<unknown> = []
    for (let offset = 0; offset < chunk.count && this.#onEnd; offset++)
      values.push(this.#substitute(chunk, offset, error, chunk.count))
    if (!this.#onEnd) return
    this.#done += chunk.count
    this.#sink.collect(chunk.start, values)
  }

  /** The value that `onError` gives a failed item. Without `onError`, the run ends here. */
  #substitute(chunk: Chunk, offset: number, failure: Error, together = 1): unknown {
    const index = chunk.start + offset
    const { onError } = this.#options
    const item = itemAt(chunk, offset)
    const isKnown = together === 1 || onError !== undefined
    const which = isKnown ? `item ${index}` : `one of items ${index} to ${index + together - 1}`
    const input = isKnown ? `\nIts input was ${inBrief(item)}.` : ""
    let error: unknown = this.#origin.explain(this.code, failure)
    if (isTuttiError(error)) error = amend(error, `At ${which}: ${error.message}${input}`, { index })
    else if (error instanceof Error) error.stack += `\n    at ${which} of "${this.code.name}"${input}`
    return onError ? onError(error, item, index) : this.end(Exit.fail(error))
  }

  /** Something that the user gave this node threw: the source of the items, or a callback. */
  #threw(thrown: unknown): void {
    if (this.#onEnd) this.end(isTuttiError(thrown) ? Exit.fail(thrown) : Exit.die(thrown))
    else this.node.warn(`A callback of the parallel "${this.code.name}" threw as that ended: ${report(thrown)}`)
  }
}
