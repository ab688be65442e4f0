/** The one request path: call, reply, cancel and credit between two nodes. */

import { InvalidValue, type WorkerLost } from "../base/Errors.ts"
import { IdTable } from "../base/IdTable.ts"
import type { WorkerId } from "../base/ids.ts"
import { deserializeError, serializeError } from "../codec/codec.ts"
import { expect } from "../codec/Decoder.ts"
import { Frame } from "../codec/format.ts"
import { DRAFTS_SINCE, DraftReader, DraftWriter } from "./drafts.ts"
import { type Addressing, type Fields, FrameReader, FrameWriter } from "./frames.ts"
import type { Draft, FrameBatch } from "./Port.ts"
import type { CrashRecord } from "./SharedProgress.ts"

/** What a request asks for. A session sends its name and constants once, and a number from then on. */
export interface Operation {
  readonly name: string
  readonly constants: ReadonlyArray<unknown>
  /** The size of the constants, where they may be large. */
  readonly bytes?: number
}

/** Serves one request. What it throws is the answer. */
export type Handler = (request: Request, target: unknown, input: unknown, detail: unknown) => void

/**
 * The caller's side of a request. Exactly one of `reply`, `fail` and `lost` is called, unless it is forgotten first.
 * Only a `reply` that throws is followed by a `fail`.
 */
export interface Pending<A = unknown> {
  reply(value: A): void
  fail(error: Error): void
  item?(value: unknown): void
  /** The peer is gone. Without this method, `fail` hears of it. */
  lost?(error: Error, crash: CrashRecord | undefined): void
  /** The request is about to go to a new coordinator, whose items begin again. */
  resent?(): void
}

/** Decides when frames leave. kernel/Flusher.ts is the one policy. */
export interface FlushPolicy {
  /** A batch with this many frames takes no more. */
  readonly fullBatchFrames: number
  wrote(session: RpcSession): void
}

/** What a session needs from its node. */
export interface SessionOwner extends Addressing {
  readonly limits: { readonly frameBytes: number }
  readonly flusher: FlushPolicy
  handlerFor(name: string, constants: ReadonlyArray<unknown>): Handler
  deliver(to: WorkerId, batch: FrameBatch): void
  draftFor?(peer: WorkerId): Draft | undefined
  sharesMemory(peer: WorkerId): boolean
}

/** Past either bound, both ends forget their numbered operations and begin again. */
const MAX_OPERATIONS = 1024
const MAX_OPERATION_BYTES = 64 * 1024 * 1024

/** One operation may be larger than the bound, and must not be sent again for every call. */
const weightOf = ({ bytes = 0 }: Operation): number => Math.min(bytes, MAX_OPERATION_BYTES / 4)

/** From this version of the protocol on, a slot that is in use can be given to another operation. */
const REDEFINES_SINCE = 2

/** Takes the slot of an operation that was released. Nothing asks for it. */
const VACANT: Operation = { name: "", constants: [] }

/** A batch leaves at once when it has this much, so that with one more frame its length still has 32 bits. */
const FULL_BATCH_BYTES = 256 * 1024 * 1024

/** The serving side of a request. After its first `reply`, `fail` or `drop`, all its methods do nothing. */
export class Request {
  readonly session: RpcSession
  readonly id: number
  #isOpen: boolean
  /** The caller gave up or, with `lost`, is gone. */
  onCancel: ((lost?: WorkerLost) => void) | undefined
  onCredit: ((amount: number) => void) | undefined

  constructor(session: RpcSession, id: number) {
    this.session = session
    this.id = id
    this.#isOpen = id !== 0
  }

  get from(): WorkerId {
    return this.session.peer
  }

  reply(value?: unknown): void {
    if (!this.#isOpen) return
    try {
      this.session.answer(Frame.Reply, this.id, value)
      this.drop()
    } catch (error) {
      this.fail(error as Error)
    }
  }

  fail(error: Error): void {
    if (!this.#isOpen) return
    this.drop()
    try {
      this.session.answer(Frame.Fail, this.id, serializeError(error))
    } catch {
      this.session.answer(Frame.Fail, this.id, serializeError(new InvalidValue({ message: String(error) })))
    }
  }

  /** Throws where the value cannot go to that peer. */
  item(value: unknown): void {
    if (this.#isOpen) this.session.answer(Frame.Item, this.id, value)
  }

  /** Ends a request whose caller expects nothing more. */
  drop(): void {
    if (this.#isOpen) this.session.serving.remove(this.id)
    this.#isOpen = false
  }
}

export class RpcSession {
  readonly peer: WorkerId
  readonly pending = new IdTable<Pending<never>>()
  readonly serving = new IdTable<Request>()
  isOpen = true
  /** The version of the protocol that both ends are known to speak. */
  version: number
  /** The flush policy's own: whether it will flush at the end of this turn, and from when it may do so earlier. */
  isFlushScheduled = false
  earlyFlushAt = -Infinity
  protected readonly owner: SessionOwner
  protected readonly writer: FrameWriter
  readonly #slots = new Map<Operation, number>()
  readonly #reader = new DraftReader((batch, start) => this.#handleFrames(batch, start))
  #draft: DraftWriter | undefined
  /** The bytes of all the frames that have left. */
  #sentBytes = 0
  /** Slots that were released, and are given out again. */
  #freeSlots: Array<number> = []
  #handlers: Array<Handler> = []
  #lastOperation: Operation | undefined
  #lastSlot = 0
  #operationBytes = 0
  #lastId = 0

  constructor(owner: SessionOwner, peer: WorkerId, version: number) {
    this.version = version
    this.owner = owner
    this.peer = peer
    this.writer = new FrameWriter(owner, peer, () => owner.sharesMemory(peer), owner.limits.frameBytes)
  }

  /** Returns the request's id. It throws, with nothing sent, where the input cannot go to this peer. */
  request<A>(operation: Operation, target: unknown, input: unknown, detail: unknown, pending: Pending<A>): number {
    const id = ++this.#lastId
    this.write(Frame.Call, id, this.#slotOf(operation), target, input, detail)
    this.pending.add(id, pending)
    return id
  }

  /** A request that gets no answer. */
  notify(operation: Operation, target: unknown, input?: unknown): void {
    this.write(Frame.Call, 0, this.#slotOf(operation), target, input)
  }

  /** Has both ends let go of an operation's constants. Requests that were sent keep them until they end. */
  release(operation: Operation): void {
    const slot = this.#slots.get(operation)
    if (slot === undefined) return
    this.#lastOperation = undefined
    if (slot === 0 || this.version < REDEFINES_SINCE) {
      this.#forgetOperations()
      return void this.#define(VACANT)
    }
    this.#slots.delete(operation)
    this.#operationBytes -= weightOf(operation)
    this.#freeSlots.push(slot)
    this.write(Frame.Define, slot, VACANT.name, VACANT.constants)
  }

  cancel(id: number): void {
    if (this.pending.get(id)) this.write(Frame.Cancel, id)
  }

  credit(id: number, amount: number): void {
    if (this.pending.get(id)) this.write(Frame.Credit, id, amount)
  }

  /** Ignores whatever else comes for that request. */
  forget(id: number): void {
    this.pending.remove(id)
  }

  write(type: number, id: number, first?: unknown, second?: unknown, third?: unknown, fourth?: unknown): void {
    if (!this.isOpen) return
    const { flusher } = this.owner
    if (this.writer.frames >= flusher.fullBatchFrames || this.writer.length > FULL_BATCH_BYTES) this.flush()
    this.writer.frame(type, id, first, second, third, fourth)
    flusher.wrote(this)
  }

  /** Writes a frame that reaches the peer soon even if this thread now blocks. See drafts.ts. */
  answer(type: number, id: number, value: unknown): void {
    this.write(type, id, value)
    if (this.isFlushed || this.version < DRAFTS_SINCE) return
    const draft = this.#draft ?? this.#openDraft()
    if (draft && !draft.update(this.writer, this.#sentBytes)) this.flush()
  }

  get isFlushed(): boolean {
    return this.writer.length === 0
  }

  /** Only for the flush policy. Others tell that what is happening. */
  flush(): void {
    if (this.isFlushed || !this.isOpen) return
    this.#sentBytes += this.writer.length
    this.owner.deliver(this.peer, this.writer.take())
    this.#draft?.discard()
  }

  /** Throws where the peer broke the protocol. */
  receive(batch: FrameBatch): void {
    this.#reader.accept(batch)
  }

  /** The peer is gone: what it asked for ends, and what it was asked fails. */
  close(error: Error, crash?: CrashRecord): void {
    this.isOpen = false
    this.#draft?.discard()
    const [serving, pending] = [this.serving.values(), this.pending.drain()]
    for (const request of serving) {
      request.drop()
      request.onCancel?.(error as WorkerLost)
    }
    // Last first, so that calls which return to the front of a queue end up in their old order.
    for (const waiter of pending.reverse()) {
      if (waiter.lost) waiter.lost(error, crash)
      else waiter.fail(error)
    }
  }

  protected handle(frame: Fields): void {
    const { id, first } = frame
    switch (frame.type) {
      case Frame.Call:
        return this.#serve(frame)
      case Frame.Reply:
        return this.#reply(id, first)
      case Frame.Fail:
        return this.pending.remove(id)?.fail(deserializeError(first))
      case Frame.Item:
        return this.pending.get(id)?.item?.(first)
      case Frame.Cancel:
        return this.serving.get(id)?.onCancel?.()
      case Frame.Credit:
        return this.serving.get(id)?.onCredit?.(Number(first))
      case Frame.Define:
        if (id === 0) this.#handlers = []
        expect(id >= 0 && id <= this.#handlers.length && id < MAX_OPERATIONS, "a slot in use, or the next")
        expect(typeof first === "string" && Array.isArray(frame.second), "a name and constants")
        this.#handlers[id] = this.owner.handlerFor(first, frame.second)
        return
      default:
        expect(false, "a known type of frame")
    }
  }

  #handleFrames(batch: FrameBatch, start: number): void {
    const frame = new FrameReader(batch, this.owner, start)
    while (this.isOpen && frame.next()) this.handle(frame)
  }

  #openDraft(): DraftWriter | undefined {
    const draft = this.owner.draftFor?.(this.peer)
    this.#draft = draft && new DraftWriter(draft)
    return this.#draft
  }

  #serve({ id, first: slot, second: target, third: input, fourth: detail }: Fields): void {
    const handler = typeof slot === "number" && this.#handlers[slot]
    expect(handler, "a defined operation")
    const request = new Request(this, id)
    if (id !== 0) {
      expect(!this.serving.get(id), "a new id")
      this.serving.add(id, request)
    }
    try {
      handler(request, target, input, detail)
    } catch (error) {
      if (id === 0) throw error
      request.fail(error instanceof Error ? error : new InvalidValue({ message: String(error) }))
    }
  }

  #reply(id: number, value: unknown): void {
    const pending = this.pending.remove(id)
    try {
      pending?.reply(value as never)
    } catch (unreadable) {
      // The request has ended, so the loss of the peer would not reach its caller.
      const message = `Worker ${this.peer} broke the protocol, with an answer that cannot be read (${String(unreadable)}).`
      pending!.fail(new InvalidValue({ message }))
      throw unreadable
    }
  }

  #slotOf(operation: Operation): number {
    if (operation !== this.#lastOperation) {
      this.#lastSlot = this.#slots.get(operation) ?? this.#define(operation)
      this.#lastOperation = operation
    }
    return this.#lastSlot
  }

  #define(operation: Operation): number {
    if (this.#slots.size >= MAX_OPERATIONS || this.#operationBytes > MAX_OPERATION_BYTES) this.#forgetOperations()
    const slot = this.#freeSlots.at(-1) ?? this.#slots.size
    this.write(Frame.Define, slot, operation.name, operation.constants)
    this.#freeSlots.pop()
    this.#slots.set(operation, slot)
    this.#operationBytes += weightOf(operation)
    return slot
  }

  /** The peer does the same when it is next given slot 0. */
  #forgetOperations(): void {
    this.#slots.clear()
    this.#freeSlots = []
    this.#lastOperation = undefined
    this.#operationBytes = 0
  }
}
