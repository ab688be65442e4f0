/**
 * A node's custodian runs where its endpoint does, on a thread that runs no user code. It sends the host's way whatever
 * the node wrote to a link and the peer has not acknowledged in time. That one rule covers a link that is cut or
 * silent, and a node that computes, blocks or dies with bytes unwritten. No I/O.
 */
import type { FrameBatch, WorkerId } from "#core/wire"
import { BatchReader } from "../stream/batches.ts"
import { numbered } from "./notes.ts"
import { Page } from "./Page.ts"

/** A batch is rescued in the second round that sees it. That is well past the time that a free peer takes to answer. */
const ROUND_MILLIS = 20

/** A large batch gets one more round for each of these, which is what a gigabit network moves in one. */
const BYTES_PER_ROUND = 2 * 2 ** 20

const isOverdue = (age: number, length: number): boolean => age > Math.floor(length / BYTES_PER_ROUND)

export interface CustodianIo {
  /** Sends a batch the host's way, in the node's name. */
  forward(to: WorkerId, batch: FrameBatch): void
  after(millis: number, run: () => void): unknown
}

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
    for (const [id, page] of this.#pages) if (!page.review(isDue, this.#rescue)) this.#pages.delete(id)
  }

  readonly #rescue = (to: WorkerId, bytes: Uint8Array): void => {
    new BatchReader((sequence, _acknowledged, batch) => this.#io.forward(to, numbered(sequence, batch))).read(bytes)
  }
}
