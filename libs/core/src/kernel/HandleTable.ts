import { RefReleased } from "../base/Errors.ts"
import { IdTable } from "../base/IdTable.ts"
import type { HandleId, WorkerId } from "../base/ids.ts"
import type { ClaimOrder } from "../protocol/resources.ts"

/** What keeps work from going on. */
export interface Holdup {
  /** Names from resources.ts. It goes on when it has them all. */
  resources(): ReadonlyArray<string>
  /** Its request for resources, until that is granted. */
  unmetClaim?(): ClaimOrder | undefined
}

/** Something that a handle names. */
export interface Entry {
  /** Frees it, and fails whoever waits on it. */
  release(): void
  peerLost?(peer: WorkerId, error: Error): void
  /** Whether nothing would be lost if its worker retired now. */
  readonly isDispensable?: boolean
  /** For a future: what its task waits for, if that has yet to begin. */
  readonly holdup?: (() => Holdup | undefined) | undefined
}

export interface EntryType<E extends Entry> {
  new (...args: Array<never>): E
  /** What users call it. */
  readonly noun: string
}

export const released = (noun: string): RefReleased =>
  new RefReleased({
    message: `This ${noun} was released: \`release\` was called on it, the scope that made it has closed, the worker that made it is gone, or its cluster has ended. Make it in a scope that outlives its last use.`,
  })

/** Owns all that handles name on one node. */
export class HandleTable {
  readonly #numbered = new IdTable<Entry>()
  readonly #named = new Map<string, Entry>()
  /** For entries that a scope on another node owns: that node. */
  readonly #makers = new Map<HandleId, WorkerId>()
  #lastId = 0

  get size(): number {
    return this.#numbered.size + this.#named.size
  }

  /** Whether there is anything here that its worker must stay for. */
  get holdsAnything(): boolean {
    for (const [, entry] of this.#entries()) if (!entry.isDispensable) return true
    return false
  }

  /** The entry is released if its maker is lost. */
  add(entry: Entry, maker?: WorkerId): number {
    const id = ++this.#lastId
    this.#numbered.add(id, entry)
    if (maker !== undefined) this.#makers.set(id, maker)
    return id
  }

  addNamed(name: string, entry: Entry): void {
    this.#named.set(name, entry)
  }

  find<E extends Entry>(type: EntryType<E>, id: HandleId): E | undefined {
    const entry = typeof id === "number" ? this.#numbered.get(id) : this.#named.get(id)
    return entry instanceof type ? entry : undefined
  }

  holdupOf(future: number): Holdup | undefined {
    return this.#numbered.get(future)?.holdup?.()
  }

  /** Throws `RefReleased`. */
  get<E extends Entry>(type: EntryType<E>, id: HandleId): E {
    const entry = this.find(type, id)
    if (!entry) throw released(type.noun)
    return entry
  }

  all<E extends Entry>(type: EntryType<E>): Array<E> {
    return this.listed(type).map(([, entry]) => entry)
  }

  /** `all`, with their ids. */
  listed<E extends Entry>(type: EntryType<E>): Array<readonly [HandleId, E]> {
    const found: Array<readonly [HandleId, E]> = []
    for (const [id, entry] of this.#entries()) if (entry instanceof type) found.push([id, entry])
    return found
  }

  /** Takes a numbered entry out, and leaves it as it is. */
  detach(id: number): void {
    this.#numbered.remove(id)
  }

  release(id: HandleId): void {
    const entry = typeof id === "number" ? this.#numbered.remove(id) : this.#named.get(id)
    if (typeof id === "string") this.#named.delete(id)
    this.#makers.delete(id)
    entry?.release()
  }

  releaseAll(): void {
    while (this.size > 0) for (const id of [...this.#numbered.ids(), ...this.#named.keys()]) this.release(id)
  }

  peerLost(peer: WorkerId, error: Error): void {
    for (const [id, maker] of this.#makers) if (maker === peer) this.release(id)
    for (const [, entry] of Array.from(this.#entries())) entry.peerLost?.(peer, error)
  }

  *#entries(): Iterable<readonly [HandleId, Entry]> {
    yield* this.#numbered.entries()
    yield* this.#named
  }
}
