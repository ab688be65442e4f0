/** Long enough that a batch's round trip costs a few percent, and short enough to keep the workers even. */
const TARGET_MILLIS = 25

/** Beyond this, a batch's arrays would each get fresh pages from the system, which costs more than the trip. */
const MAX_ITEMS = 8192

/** Items that wait run side by side within their batch, so this also bounds how many do. */
const MAX_WAITING_ITEMS = 256

/** Of input or of results. It keeps a batch small enough to be recalled, and to be one message of a broker. */
const TARGET_BYTES = 240 * 1024

/** Each step up costs a round of small batches on every worker. A step too far costs little: a slow batch is cut. */
const GROWTH = 128

/** Chooses how many items go in the next batch. It begins with one, and follows the measured time and size of an item. */
export class BatchSizer {
  bytesPerItem = 0
  /** Whether the latest batch had no item that waited. */
  computes = false
  readonly #fixed: number | undefined
  #size = 1
  #inputBytesPerItem = 0

  constructor(fixed: number | undefined) {
    this.#fixed = fixed
  }

  /** Towards the end batches shrink, so that the workers finish together. */
  next(remaining: number, workers: number): number {
    const byBytes = TARGET_BYTES / Math.max(this.bytesPerItem, this.#inputBytesPerItem)
    return this.#fixed ?? Math.max(1, Math.floor(Math.min(this.#size, byBytes, Math.ceil(remaining / (2 * workers)))))
  }

  sent(items: number, bytes: number): void {
    this.#inputBytesPerItem = bytes / items
  }

  measured(items: number, millis: number, waited: boolean, resultBytes: number): void {
    this.bytesPerItem = Math.max(this.#inputBytesPerItem, resultBytes / items)
    this.computes = !waited
    const most = Math.min(waited ? MAX_WAITING_ITEMS : MAX_ITEMS, Math.max(this.#size, GROWTH * items))
    this.#size = Math.min(most, (TARGET_MILLIS * items) / Math.max(millis, 0.001))
  }
}
