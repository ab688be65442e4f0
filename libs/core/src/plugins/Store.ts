/** Where durable state lives. A store keeps bytes under keys, and lets only the latest claim of a key write. */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { InvalidConfig, StoreFailed } from "../base/Errors.ts"
import type { Setting } from "../base/Setting.ts"
import type { FencingToken } from "./FencingToken.ts"
import type { Broker } from "./Transport.ts"

/** Where the default store keeps its files. */
export const DEFAULT_STORE_DIR = ".tutti/state"

/** A store's module has one as its default export. */
export interface Store<Settings = unknown, Invitation = unknown> {
  /** The keys that may stand beside `kind`. */
  readonly settings: Setting<Settings>
  /** Opens it on the controller, when any node first needs it. */
  open(
    settings: Settings,
    context: StoreContext & {
      readonly broker?: Broker | undefined
      /** A tool sets it, so that a mistyped place is an error and does not become a new store. */
      readonly mustExist?: boolean | undefined
    },
  ): Effect.Effect<OpenStore<Invitation>, StoreFailed | InvalidConfig, Scope.Scope>
  /** Opens it on another node. It must fail where that node would reach other data than the controller does. */
  join?(invitation: Invitation, context: StoreContext): Effect.Effect<Records, StoreFailed, Scope.Scope>
}

export interface StoreContext {
  /** Tells the user of something that nobody is waiting to hear. */
  warn(message: string): void
}

/** Only `claim` is required. A feature that needs one of the others says so where a store lacks it. */
export interface Records {
  /**
   * Takes a key, which is any text, from whoever had it. From then on, no earlier claim's write may succeed. A store
   * that nodes `join` should keep the fencing token with the key, and let `checkToken` refuse a claim that comes too late.
   * A claim with no token is a tool's, and leaves the key the token that it has.
   */
  claim(key: string, token?: FencingToken, options?: ClaimOptions): Effect.Effect<Claim, StoreFailed>
  /** The key's value, with every write that was acknowledged before. It fences nobody, and leaves no record. */
  read?(key: string): Effect.Effect<Uint8Array | undefined, StoreFailed>
  /**
   * Gives `take` every key that has a value, once, in batches of any size and order, and waits for it. It fences nobody.
   * Each value is at least as new as the start of the listing. A key that gains its first value meanwhile may be left out.
   */
  list?(take: (batch: ReadonlyArray<Listed>) => Effect.Effect<void>): Effect.Effect<void, StoreFailed>
  /** Stores the value of a key that is known only by its digest, for an import. The key's first claim finds it. */
  restore?(digest: string, value: Uint8Array): Effect.Effect<void, StoreFailed>
  /** Durable messages need these. */
  readonly side?: SideRecords | undefined
}

export interface ClaimOptions {
  /**
   * If the key has no record, the claim leaves none until its first write. That write is fenced if the key has gained a
   * record meanwhile. A store may ignore this, and then keeps a record of each key that was only read.
   */
  readonly isLazy?: boolean | undefined
}

/** A key and its value. A record that does not hold its key has the key's SHA-256, over UTF-16LE, in hexadecimal. */
export type Listed = { readonly value: Uint8Array } & (
  | { readonly key: string; readonly digest?: undefined }
  | { readonly key?: undefined; readonly digest: string }
)

/**
 * Records that nobody claims, and that change by compare-and-set. Each has a name within a folder. Both are at most 100
 * characters of `a` to `z`, `0` to `9` and `-`. A value may be as large as one of a claim.
 */
export interface SideRecords {
  read(folder: string, name: string): Effect.Effect<SideRecord | undefined, StoreFailed>
  /**
   * The names in a folder, in any order. It may name a record whose first write or whose removal has not ended. What
   * other folders and the claimed keys hold adds nothing to its cost.
   */
  list(folder: string): Effect.Effect<ReadonlyArray<string>, StoreFailed>
  /**
   * Stores the value if the record has that revision or, with none, if it is absent. It gives the new revision, or
   * `undefined` after a conflict. The conflict may be with a try of its own whose answer was lost.
   */
  swap(
    folder: string,
    name: string,
    revision: string | undefined,
    value: Uint8Array,
  ): Effect.Effect<string | undefined, StoreFailed>
  /** Removes the record if it has that revision or, with none, whatever it has. False means a conflict. */
  remove(folder: string, name: string, revision?: string): Effect.Effect<boolean, StoreFailed>
}

export interface SideRecord {
  readonly value: Uint8Array
  /** Names this one write. It never comes again for the record, not even after a removal. */
  readonly revision: string
}

export interface OpenStore<Invitation = unknown> extends Records {
  /** Makes the plain data with which one node can `join`. Without it, nodes read and write through the controller. */
  readonly invite?: Effect.Effect<Invitation, StoreFailed> | undefined
}

/** The right to write one key. It holds no resource, so it needs no release. */
export interface Claim {
  /** What the key held when it was claimed. */
  readonly value: Uint8Array | undefined
  /** Where the record is, for messages. */
  readonly place: string
  /** Ends once the store has the value, or will never take one from this claim. Calls do not overlap. */
  readonly write: (value: Uint8Array) => Effect.Effect<"stored" | "fenced", StoreFailed>
  /**
   * Gives up the claim and the key's record, unless the claim is fenced. No claim that was made while the key had that
   * record can write afterwards, even once the key has another.
   */
  readonly remove?: (() => Effect.Effect<void, StoreFailed>) | undefined
}

/** Throws unless each is fit to be the folder or the name of a side record, and so to stand in a path or a subject. */
export const checkSideNames = (...names: ReadonlyArray<string>): void => {
  for (const name of names)
    if (!/^[a-z0-9-]{1,100}$/.test(name))
      throw new Error(`${JSON.stringify(name)} is not 1 to 100 characters of a to z, 0 to 9 and "-".`)
}
