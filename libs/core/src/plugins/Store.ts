/** Where durable state lives. A store keeps bytes under keys, and lets only the latest claim of a key write. */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { InvalidConfig, StoreFailed } from "../base/Errors.ts"
import type { Setting } from "../base/Setting.ts"
import type { FencingToken } from "./FencingToken.ts"
import type { Broker } from "./Transport.ts"

/** A store's module has one as its default export. */
export interface Store<Settings = unknown, Invitation = unknown> {
  /** The keys that may stand beside `kind`. */
  readonly settings: Setting<Settings>
  /** Opens it on the controller, when any node first needs it. */
  open(
    settings: Settings,
    context: StoreContext & { readonly broker?: Broker | undefined },
  ): Effect.Effect<OpenStore<Invitation>, StoreFailed | InvalidConfig, Scope.Scope>
  /** Opens it on another node. It must fail where that node would reach other data than the controller does. */
  join?(invitation: Invitation, context: StoreContext): Effect.Effect<Records, StoreFailed, Scope.Scope>
}

export interface StoreContext {
  /** Tells the user of something that nobody is waiting to hear. */
  warn(message: string): void
}

export interface Records {
  /**
   * Takes a key, which is any text, from whoever had it. From then on, no earlier claim's write may succeed. A store
   * that nodes `join` should keep the fencing token with the key, and let `checkToken` refuse a claim that comes too late.
   */
  claim(key: string, token?: FencingToken): Effect.Effect<Claim, StoreFailed>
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
}
