/** A draft as the one record of a page, which a custodian sends if the node does not send its batch in time. No I/O. */
import type { Draft, WorkerId } from "#core/wire"
import { Page } from "./Page.ts"

/** A node has a page for each peer that it answers, so they start small, and grow only for a flood. */
const MIN_PAGE_BYTES = 512

/** A batch that outgrows this is worth a message of its own. */
const MAX_PAGE_BYTES = 128 * 1024

const GROWTH = 4

export class SharedDraft implements Draft {
  readonly #to: WorkerId
  readonly #entrust: (page: SharedArrayBuffer) => void
  #page: Page
  #record: number | undefined
  #isCutShort = false

  constructor(to: WorkerId, entrust: (page: SharedArrayBuffer) => void) {
    this.#to = to
    this.#entrust = entrust
    this.#page = Page.forDrafts(to, MIN_PAGE_BYTES)
  }

  append(bytes: Uint8Array, start: number, end: number): boolean {
    const record = this.#isCutShort ? undefined : (this.#record ?? this.#begin())
    this.#isCutShort = record === undefined || !this.#page.extend(record, bytes, start, end)
    return !this.#isCutShort
  }

  discard(): void {
    const page = this.#page
    const record = this.#record
    const wasTooSmall = this.#isCutShort && record !== undefined && !page.isRescued(record)
    if (record !== undefined) page.settle(record)
    if (wasTooSmall && page.memory.byteLength < MAX_PAGE_BYTES)
      this.#page = Page.forDrafts(this.#to, GROWTH * page.memory.byteLength)
    this.#record = undefined
    this.#isCutShort = false
  }

  #begin(): number | undefined {
    const page = this.#page
    if (!page.clear()) return undefined
    this.#record = page.append(this.#to, [], 0)
    if (page.watch()) this.#entrust(page.memory)
    return this.#record
  }
}
