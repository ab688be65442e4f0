/** What a node has written to its links, kept where its custodian can read it until the peers have it. No I/O. */
import type { WorkerId } from "#core/wire"
import { Page } from "../custody/Page.ts"

/** Holds thousands of small batches. A larger batch gets a page to itself. */
const MIN_PAGE_BYTES = 256 * 1024

/**
 * All the pages of one node. They are made on demand and then reused, never dropped: the collector feels no pressure
 * from shared memory, so dropped pages could pile up without bound.
 */
export const MAX_LOG_BYTES = 128 * 2 ** 20

/** Large pages leave this much of the log for small ones. */
const RESERVED_BYTES = 16 * 2 ** 20

/** Rounds up by a quarter at most, so that batches of about one size can use each other's pages. */
const pageBytesFor = (least: number): number => {
  const step = Math.max(MIN_PAGE_BYTES, 2 ** Math.floor(Math.log2(least)) / 4)
  return Math.ceil(least / step) * step
}

export interface LogRecord {
  readonly page: Page
  readonly at: number
}

export class SendLog {
  readonly #entrust: (page: SharedArrayBuffer) => void
  /** The smallest first. */
  readonly #pages: Array<Page> = []
  #current: Page | undefined
  #bytes = 0

  constructor(entrust: (page: SharedArrayBuffer) => void) {
    this.#entrust = entrust
  }

  /** From here on the custodian answers for the bytes. Nothing, if there is no room for them. */
  append(to: WorkerId, parts: ReadonlyArray<Uint8Array>): LogRecord | undefined {
    let length = 0
    for (const part of parts) length += part.length
    const page = this.#current?.hasRoom(length) ? this.#current : this.#emptyPage(Page.bytesFor(length))
    if (!page) return undefined
    if (page.memory.byteLength === MIN_PAGE_BYTES) this.#current = page
    const at = page.append(to, parts, length)
    page.holds++
    if (page.watch()) this.#entrust(page.memory)
    return { page, at }
  }

  #emptyPage(least: number): Page | undefined {
    const bytes = pageBytesFor(least)
    const hasBudget = this.#bytes + bytes <= MAX_LOG_BYTES - (bytes > MIN_PAGE_BYTES ? RESERVED_BYTES : 0)
    const fits = ({ memory: { byteLength } }: Page) =>
      byteLength >= bytes && (bytes > MIN_PAGE_BYTES || byteLength === bytes)
    const spent = this.#pages.find((page) => fits(page) && page.clear())
    if (spent || !hasBudget) return spent
    const page = Page.make(this.#pages.length, bytes)
    this.#bytes += bytes
    this.#pages.push(page)
    this.#pages.sort((a, b) => a.memory.byteLength - b.memory.byteLength)
    return page
  }
}
