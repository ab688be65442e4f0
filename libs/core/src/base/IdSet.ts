import type { WorkerId } from "./ids.ts"

/** As many as stay a small integer of the engine's. */
const IDS_PER_WORD = 30

/** Ids of nodes, as bits. They count up without end, and a `Set` would be full after 17 million. */
export class IdSet {
  readonly #words = new Map<number, number>()

  add(id: WorkerId): void {
    const index = Math.floor(id / IDS_PER_WORD)
    this.#words.set(index, (this.#words.get(index) ?? 0) | (1 << (id % IDS_PER_WORD)))
  }

  has(id: WorkerId): boolean {
    const word = this.#words.get(Math.floor(id / IDS_PER_WORD))
    return word !== undefined && (word & (1 << (id % IDS_PER_WORD))) !== 0
  }
}
