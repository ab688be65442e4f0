/** A store under test, with promises and text in place of effects and bytes. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { ClaimOptions, FencingToken, Listed, OpenStore, Records, Store } from "tutti/plugin"

export const run = Effect.runPromise

export const textOf = (bytes: Uint8Array | undefined): string | undefined => bytes && Buffer.from(bytes).toString()

/** One node's way into the store. */
export class StoreNode {
  readonly records: Records

  constructor(records: Records) {
    this.records = records
  }

  async claim(key: string, token?: FencingToken, options?: ClaimOptions) {
    const claim = await run(this.records.claim(key, token, options))
    const { remove } = claim
    return {
      text: textOf(claim.value),
      write: (text: string) => run(claim.write(Buffer.from(text))),
      remove: remove && (() => run(remove())),
    }
  }

  async read(key: string): Promise<string | undefined> {
    return textOf(await run(this.records.read!(key)))
  }

  async list(): Promise<Array<Listed>> {
    const all: Array<Listed> = []
    await run(this.records.list!((batch) => Effect.sync(() => batch.forEach((listed) => all.push(listed)))))
    return all
  }
}

/** The two nodes of one run. In a store that has no `join`, both are the controller. */
export type Nodes = readonly [controller: StoreNode, worker: StoreNode]

export class Subject<Settings> {
  readonly warnings: Array<string> = []
  readonly #store: Store<Settings>
  readonly #settings: Settings
  #scope = Scope.makeUnsafe()

  constructor(store: Store<Settings>, settings: Settings) {
    this.#store = store
    this.#settings = settings
  }

  async open(): Promise<Nodes> {
    const context = { warn: (message: string) => void this.warnings.push(message) }
    const opened: OpenStore = await run(Scope.provide(this.#store.open(this.#settings, context), this.#scope))
    const joining =
      opened.invite && Effect.flatMap(opened.invite, (it) => this.#store.join!(structuredClone(it), context))
    const joined = joining ? await run(Scope.provide(joining, this.#scope)) : opened
    return [new StoreNode(opened), new StoreNode(joined)]
  }

  async close(): Promise<void> {
    await run(Scope.close(this.#scope, Exit.void))
    this.#scope = Scope.makeUnsafe()
  }
}

/** A check's body. `restart` ends the run and begins another, or gives the same nodes if the store is not durable. */
export type Body = (nodes: Nodes, restart: () => Promise<Nodes>) => Promise<void>

/** Text that a store must neither change nor confuse. */
export const AWKWARD_KEYS = [
  "../up",
  "a.* >",
  "two\nlines",
  "'); drop table keys; -- $1 \\",
  "é".repeat(20_000),
  "Case",
  "case",
  "",
  "\ud800",
  "\ud801",
  "\0",
]

/** Empty, and far above a broker's limit. */
export const AWKWARD_SIZES = [3_000_000, 0, 1_048_576, 5]
