/**
 * One claim of one key. The key's row names its owner, and a write changes only a row that names this claim, so the
 * server itself does the fencing.
 *
 * A try of a statement that got no answer may be applied at any later time. These make that harmless:
 *
 * - Each try of a claim has an owner's name of its own. So a late one can fence a claim, but never revive one.
 * - A row counts its owner's writes, and refuses one with a lower count. So a late write cannot undo a later one.
 * - Only an update stores a value. So a late write cannot bring a removed key back.
 */
import { checkToken, type FencingToken } from "tutti/plugin"
import type { KeyTable, Taken } from "./KeyTable.ts"
import { uniqueName } from "./tables.ts"

/** Each failed attempt means that another writer succeeded, so this many means that programs are fighting for a key. */
export const MAX_ATTEMPTS = 100

export const contested = (): Error => new Error(`other writers came first ${MAX_ATTEMPTS} times in a row.`)

export class KeyClaim {
  readonly #table: KeyTable
  readonly #digest: string
  /** Undefined when a value is restored by its digest alone. */
  readonly #key: string | undefined
  readonly #token: FencingToken | undefined
  readonly #name = `${uniqueName()}.`
  /** The name that the row has for this claim, while it has one. */
  #owner: string | undefined
  /** Whether it is lazy, and may still make the key's row. */
  #isDeferred = false
  #writes = 0

  constructor(table: KeyTable, digest: string, key?: string, token?: FencingToken) {
    this.#table = table
    this.#digest = digest
    this.#key = key
    this.#token = token
  }

  /** Takes the key, and returns its value. */
  async take(isLazy: boolean): Promise<Uint8Array | undefined> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { takenAs, value, holder } = await this.#send({ mayCreate: !isLazy, mayReplace: true })
      this.#owner = takenAs
      this.#isDeferred = isLazy && !takenAs && !holder
      if (takenAs || this.#isDeferred) return value
      // This passes only if the token that refused us came while the statement ran. The next one sees it.
      checkToken(this.#token, holder?.token)
    }
    throw contested()
  }

  async write(value: Uint8Array): Promise<"stored" | "fenced"> {
    if (this.#isDeferred) await this.#makeRow()
    const owner = this.#owner
    const isStored = owner && (await this.#table.write({ digest: this.#digest, owner, writes: ++this.#writes, value }))
    return isStored ? "stored" : "fenced"
  }

  async remove(): Promise<void> {
    this.#isDeferred = false
    if (this.#owner) await this.#table.remove({ digest: this.#digest, owner: this.#owner })
  }

  /** Makes the row of a lazy claim, unless the key has gained one. That may be from an earlier try of our own. */
  async #makeRow(): Promise<void> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { takenAs, holder } = await this.#send({ mayCreate: true, mayReplace: false })
      const owner = takenAs ?? holder?.owner
      if (owner === undefined) continue
      if (owner.startsWith(this.#name)) this.#owner = owner
      this.#isDeferred = false
      return
    }
    throw contested()
  }

  #send(rights: { readonly mayCreate: boolean; readonly mayReplace: boolean }): Promise<Taken> {
    return this.#table.take({ digest: this.#digest, key: this.#key, name: this.#name, token: this.#token, ...rights })
  }
}
