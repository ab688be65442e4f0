/**
 * A custodian sends what a node has left in its pages for too long: a batch that was written to a link and is not
 * acknowledged, or a draft whose batch has not left. That one rule covers a link that is cut or silent, and a node that
 * computes, blocks or dies with bytes unsent. No I/O.
 *
 * It runs where the node's endpoint does, on a thread that runs no user code. Between the threads of one process, it
 * runs on the addressee's.
 */
import type { FrameBatch, WorkerId } from "#core/wire"
import { numbered } from "../links/notes.ts"
import { BatchReader } from "../stream/batches.ts"
import { Page } from "./Page.ts"

/** A batch is rescued in the second round that sees it. That is well past the time that a free peer takes to answer. */
const ROUND_MILLIS = 20

/** A large batch gets one more round for each of these, which is what a gigabit network moves in one. */
const BYTES_PER_ROUND = 2 * 2 ** 20

const isOverdue = (age: number, length: number): boolean => age > Math.floor(length / BYTES_PER_ROUND)

export interface CustodianIo {
  /** Sends a batch in the node's name, by a way that does not need the node's thread. */
  forward(to: WorkerId, batch: FrameBatch): void
  after(millis: number, run: () => void): unknown
}

export const afterUnreferenced = (millis: number, run: () => void): NodeJS.Timeout => setTimeout(run, millis).unref()

export class Custodian {
  readonly #io: CustodianIo
  /** The pages that may have pending records, by id. With none, no timer runs. */
  readonly #pages = new Map<number, Page>()
  #isScheduled = false

  constructor(io: CustodianIo) {
    this.#io = io
  }

  watch(memory: SharedArrayBuffer): void {
    const page = new Page(memory)
    this.#pages.set(page.id, page)
    this.#schedule()
  }

  /** Rescues all that is pending. It comes before anything that must not overtake it, such as the news of an exit. */
  flush(): void {
    this.#review(() => true)
  }

  /** The node's thread has ended. */
  close(): void {
    this.flush()
    this.#pages.clear()
  }

  #schedule(): void {
    if (this.#isScheduled || this.#pages.size === 0) return
    this.#isScheduled = true
    this.#io.after(ROUND_MILLIS, () => {
      this.#isScheduled = false
      this.#review(isOverdue)
      this.#schedule()
    })
  }

  #review(isDue: typeof isOverdue): void {
    for (const [id, page] of this.#pages)
      if (!page.review(isDue, page.hasDrafts ? this.#rescueDraft : this.#rescueBatch)) this.#pages.delete(id)
  }

  readonly #rescueDraft = (to: WorkerId, bytes: Uint8Array): void => {
    if (bytes.length > 0) this.#io.forward(to, { frames: new Uint8Array(bytes), buffers: [] })
  }

  readonly #rescueBatch = (to: WorkerId, bytes: Uint8Array): void => {
    new BatchReader((sequence, _acknowledged, batch) => this.#io.forward(to, numbered(sequence, batch))).read(bytes)
  }
}
