import type { WorkerId } from "../base/ids.ts"

/**
 * What a caller says about its calls to a worker that may be too busy to listen. Each caller numbers the calls that it
 * sends to a worker from 1; that number is the call's ticket.
 *
 * - `recall`: start none of my calls up to this ticket that you have not started yet.
 * - `stop`: I gave up on this call.
 * - `probe`: change nothing.
 * - `shown`, from the controller: I have shown this many bytes of your output so far.
 */
export type Signal = readonly [kind: "recall" | "stop" | "probe" | "shown", ticket: number]

/** What a dead worker's shared progress shows: for callers with an id below `callers`, the last ticket started, if any. */
export interface CrashRecord {
  readonly callers: number
  readonly started: ReadonlyArray<readonly [caller: WorkerId, ticket: number]>
  /** For each trail that a message to an actor has marked, the highest mark. */
  readonly trails?: ReadonlyArray<readonly [trail: number, mark: number]> | undefined
}

/** Cuts a record down to one caller's share. Sent whole to each, the bytes would grow with the square of their number. */
export const sharesOf = (record: CrashRecord): ((caller: WorkerId) => CrashRecord) => {
  const entries = new Map(record.started.map((entry) => [entry[0], [entry]]))
  return (caller) => ({ ...record, started: entries.get(caller) ?? [] })
}

/** Callers with a higher id still work, but can recall nothing. Untouched pages cost no memory. */
const DEFAULT_CALLERS = 65_536

/** The ids of a replicated cluster never start again, and a worker there may see a client come every second for weeks. */
const LATER_CALLERS_OF_REPLICAS = 2 ** 22

/** Twice the calls that one caller may have waiting at a worker, so that they never overwrite each other. */
const STOP_SLOTS = 2048

/**
 * Actors start messages in no common order, so one number for each sender will not do. Each pair of sender and actor
 * hashes to a trail, whose mark is the highest request id that was started on it.
 */
const TRAILS = 1024

const TRAILS_AT = 2 * STOP_SLOTS

/** A trail's mark is a float, which takes two cells and never wraps around. */
const CURSORS_AT = TRAILS_AT + 2 * TRAILS

/** No caller has the id 0, so its cursor is free for this. */
const SHOWN_AT = CURSORS_AT

export const trailOf = (sender: WorkerId, target: number): number => (target + sender * 389) & (TRAILS - 1)

/** Tickets are stored in 32 bits, so they are compared on a circle. */
export const isAfter = (ticket: number, other: number): boolean => ((ticket - other) | 0) > 0

const stopCell = (caller: WorkerId, ticket: number): number => 2 * ((ticket + caller * 61) & (STOP_SLOTS - 1))

/**
 * A worker's record of the work that it has started, in memory that it shares with its parent thread. The parent reads
 * and writes it while the worker computes, and after the worker has died. tasks/caller/WorkerQueue.ts describes recall.
 *
 * The memory holds, in order: the stopped calls, the trails, each caller's cursor (the last ticket that was claimed or
 * recalled), and each caller's last ticket that was begun. That layout is released, and cannot change.
 */
export class SharedProgress {
  readonly memory: SharedArrayBuffer
  readonly #cells: Int32Array
  readonly #trails: Float64Array
  readonly #callers: number
  /** No caller has the id 0, so its last ticket is free for the count of recalls. */
  readonly #recallsAt: number

  constructor(memory: SharedArrayBuffer) {
    this.memory = memory
    this.#cells = new Int32Array(memory)
    this.#trails = new Float64Array(memory, TRAILS_AT * Int32Array.BYTES_PER_ELEMENT, TRAILS)
    this.#callers = (this.#cells.length - CURSORS_AT) / 2
    this.#recallsAt = this.#begunAt(0)
  }

  static make(callers: number = DEFAULT_CALLERS): SharedProgress {
    return new SharedProgress(new SharedArrayBuffer((CURSORS_AT + 2 * callers) * Int32Array.BYTES_PER_ELEMENT))
  }

  /** Has room for every node that came before the worker, and for many that come after it. */
  static forWorker(id: WorkerId, isReplicated = false): SharedProgress {
    return SharedProgress.make(id + (isReplicated ? LATER_CALLERS_OF_REPLICAS : DEFAULT_CALLERS))
  }

  /** The worker is about to start a call. False if the caller recalled it first. */
  claim(caller: WorkerId, ticket: number): boolean {
    return caller >= this.#callers || isAfter(ticket, this.#advance(caller, ticket))
  }

  /** The worker goes ahead with a call. A cursor is no record of that, since recalled and declined calls move it too. */
  begin(caller: WorkerId, ticket: number): void {
    if (caller < this.#callers) this.#cells[this.#begunAt(caller)] = ticket
  }

  /** The worker is about to begin a message to an actor. A sender's marks rise with each message. */
  mark(trail: number, mark: number): void {
    if (mark > this.#trails[trail]!) this.#trails[trail] = mark
  }

  isStopped(caller: WorkerId, ticket: number): boolean {
    const cell = stopCell(caller, ticket)
    return Atomics.load(this.#cells, cell) === (ticket | 0) && Atomics.load(this.#cells, cell + 1) === caller
  }

  /** It changes when a caller finds the worker stalled. A hot loop reads it for a fraction of what the clock costs. */
  get recalls(): number {
    return this.#cells[this.#recallsAt]!
  }

  /** Carries out a caller's signal, and returns the last of its tickets that the worker may have started. */
  apply(caller: WorkerId, [kind, ticket]: Signal): number {
    if (kind === "stop") {
      const cell = stopCell(caller, ticket)
      Atomics.store(this.#cells, cell + 1, caller)
      Atomics.store(this.#cells, cell, ticket)
    }
    if (kind === "shown") {
      Atomics.store(this.#cells, SHOWN_AT, ticket)
      Atomics.notify(this.#cells, SHOWN_AT)
    }
    if (kind === "recall") Atomics.add(this.#cells, this.#recallsAt, 1)
    if (caller >= this.#callers) return ticket
    return kind === "recall" ? this.#advance(caller, ticket) : Atomics.load(this.#cells, CURSORS_AT + caller)
  }

  /** Blocks the worker's thread until the controller has shown that many bytes of its output. */
  awaitShown(bytes: number): void {
    for (;;) {
      const shown = Atomics.load(this.#cells, SHOWN_AT)
      if (!isAfter(bytes, shown)) return
      Atomics.wait(this.#cells, SHOWN_AT, shown)
    }
  }

  /** To be read once the worker is dead. */
  evidence(): CrashRecord {
    const started: Array<[WorkerId, number]> = []
    for (let caller = 1; caller < this.#callers; caller++) {
      const ticket = this.#cells[this.#begunAt(caller)]
      if (ticket) started.push([caller, ticket])
    }
    const trails = [...this.#trails.entries()].filter(([, mark]) => mark > 0)
    return { callers: this.#callers, started, trails }
  }

  #begunAt(caller: WorkerId): number {
    return CURSORS_AT + this.#callers + caller
  }

  /** Moves a caller's cursor forward, and returns where it stood. Of a claim and a recall, exactly one gets there first. */
  #advance(caller: WorkerId, ticket: number): number {
    const cell = CURSORS_AT + caller
    for (;;) {
      const cursor = Atomics.load(this.#cells, cell)
      if (!isAfter(ticket, cursor) || Atomics.compareExchange(this.#cells, cell, cursor, ticket) === cursor)
        return cursor
    }
  }
}
