import { RefReleased } from "../base/Errors.ts"
import type { HandleId, WorkerId } from "../base/ids.ts"

/** Something that a handle names. */
export interface Entry {
  /** Frees it, and fails whoever waits on it. */
  release(): void
  peerLost?(peer: WorkerId): void
  /** Whether nothing would be lost if its worker retired now. */
  readonly isDispensable?: boolean
}

export interface EntryType<E extends Entry> {
  new (...args: Array<never>): E
  /** What users call it. */
  readonly noun: string
}

export const released = (noun: string): RefReleased =>
  new RefReleased({
    message: `This ${noun} was released: the scope that made it has closed, or the worker that made it is gone. Make it in a scope that outlives its last use.`,
  })

/** Owns all that handles name on one node. */
export class HandleTable {
  readonly #entries = new Map<HandleId, Entry>()
  /** For entries that a scope on another node owns: that node. */
  readonly #makers = new Map<HandleId, WorkerId>()
  #lastId = 0

  get size(): number {
    return this.#entries.size
  }

  /** Whether there is anything here that its worker must stay for. */
  get holdsAnything(): boolean {
    for (const entry of this.#entries.values()) if (!entry.isDispensable) return true
    return false
  }

  /** The entry is released if its maker is lost. */
  add(entry: Entry, maker?: WorkerId): number {
    const id = ++this.#lastId
    this.#entries.set(id, entry)
    if (maker !== undefined) this.#makers.set(id, maker)
    return id
  }

  addNamed(name: string, entry: Entry): void {
    this.#entries.set(name, entry)
  }

  find<E extends Entry>(type: EntryType<E>, id: HandleId): E | undefined {
    const entry = this.#entries.get(id)
    return entry instanceof type ? entry : undefined
  }

  /** Throws `RefReleased`. */
  get<E extends Entry>(type: EntryType<E>, id: HandleId): E {
    const entry = this.find(type, id)
    if (!entry) throw released(type.noun)
    return entry
  }

  all<E extends Entry>(type: EntryType<E>): Array<E> {
    return [...this.#entries.values()].filter((entry): entry is E => entry instanceof type)
  }

  /** `all`, with their ids. */
  listed<E extends Entry>(type: EntryType<E>): Array<readonly [HandleId, E]> {
    const found: Array<readonly [HandleId, E]> = []
    this.#entries.forEach((entry, id) => entry instanceof type && found.push([id, entry]))
    return found
  }

  release(id: HandleId): void {
    const entry = this.#entries.get(id)
    this.#entries.delete(id)
    this.#makers.delete(id)
    entry?.release()
  }

  releaseAll(): void {
    for (const id of this.#entries.keys()) this.release(id)
  }

  peerLost(peer: WorkerId): void {
    for (const [id, maker] of this.#makers) if (maker === peer) this.release(id)
    for (const entry of this.#entries.values()) entry.peerLost?.(peer)
  }
}
