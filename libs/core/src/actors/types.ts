/** The types of definitions and references. */

import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Pipeable } from "effect/Pipeable"
import type * as Scope from "effect/Scope"
import type { ActorStopped, TuttiError } from "../base/Errors.ts"
import type { Codec } from "../codec/schemas.ts"
import type { Cluster, Op } from "../kernel/service.ts"
import type { Self } from "./Self.ts"

/** A handler takes one message, or none. It is a plain function, an async one, or one that returns an effect. */
export type Handler = (message: never) => unknown

/** What a start function gives: an object of handlers. */
export type Handlers = Record<string, Handler>

/** The services that a start function and its handlers may use. The scope is the actor's own. */
export type Services = Self | Cluster | Scope.Scope

/** Starts from `Args`, and has the handlers `H`. Its start function may fail with `E`. */
export interface Actor<in Args, out H, out E = never> {
  readonly name: string
  readonly _types?: (args: Args) => [H, E]
  /** Keeps a function, which has a name too, from passing for an actor of any type. */
  readonly call?: never
}

type Names<H> = { [K in keyof H]: H[K] extends Handler ? K : never }[keyof H] & string
type MessageOf<F> = F extends (...message: infer M) => unknown ? M : never
type ResultOf<F> = F extends (...message: never) => infer T ? T : never
type SuccessOf<T> = T extends Effect.Effect<infer A, unknown, unknown> ? A : Awaited<T>
type ErrorOf<T> = T extends Effect.Effect<unknown, infer E, unknown> ? E : never
type NeedsOf<T> = T extends Effect.Effect<unknown, unknown, infer R> ? R : never

/** What asking a handler that returns `T` gives. */
export type Reply<T, E = never> = Op<SuccessOf<T>, ErrorOf<T> | E | ActorStopped>

/** An actor or an entity. It can be passed anywhere, and stays good across restarts and moves. */
export interface Ref<H, E = never> extends Pipeable {
  /** Sends a message, and waits for the handler's result. */
  readonly ask: { readonly [K in keyof H as K & Names<H>]: (...message: MessageOf<H[K]>) => Reply<ResultOf<H[K]>, E> }
  /** Sends a message, and waits only for room in the mailbox. */
  readonly tell: {
    readonly [K in keyof H as K & Names<H>]: (...message: MessageOf<H[K]>) => Op<void, E | ActorStopped>
  }
}

/** The type of a reference to that definition's actors, as in `Actor.RefOf<typeof Counter>`. */
export type RefOf<A> = A extends Actor<never, infer H, infer E> ? Ref<H, E> : never

/** Why an actor has stopped for good. */
export interface Stopped {
  readonly reason: "stopped" | "crashed" | "lost"
  readonly cause?: unknown
}

/** A reference to an actor of any kind. */
export interface AnyRef {
  readonly ask: object
  readonly tell: object
}

/** A start function's second argument. */
export interface Context {
  /**
   * Runs an effect from async code, with the actor's services. An error of it that a handler lets through answers that
   * message, as it would from an Effect handler.
   *
   * @example
   * const Account = Actor.make("account", async (_key: string, { run }) => {
   *   const balance = await run(Actor.state(0))
   *   return { deposit: async (amount: number) => await run(balance.update((n) => n + amount)) }
   * })
   */
  run<A>(effect: Effect.Effect<A, unknown, Services>): Promise<A>
}

/** Gives the handlers, which share whatever state it made. It runs again for each restart and move. */
export type Start<Args, H, E = never> = (
  args: Args,
  context: Context,
) => Effect.Effect<H, E, Services> | PromiseLike<H> | Plain<H>

/** Keeps an effect with the wrong services from passing for an object of handlers. */
type Plain<H> = H extends Effect.Effect<unknown, unknown, unknown> ? never : H

export interface Definition<Args, H, E> {
  /** Checks what `spawn` is given, or an entity's key, and carries it where it is not plain data. */
  readonly args?: Codec<Args>
  /** For each handler, checks its message, and carries it where it is not plain data. */
  readonly messages?: { readonly [K in keyof H]?: Codec<MessageOf<H[K]>[0]> }
  readonly replies?: { readonly [K in keyof H]?: Codec<SuccessOf<ResultOf<H[K]>>> }
  /** Required, by the types, where a handler can fail with an error that is not a `TuttiError`. */
  readonly error?: Codec<E>
  /** Messages that may wait for one actor before senders must. Default 4,096. */
  readonly mailbox?: number
  /** How long an entity stays after its last message. Default: 2 minutes. */
  readonly idle?: Duration.Input
  /** Stands for the code's identity, in place of its modules and packages. */
  readonly version?: string
}

type Faults<F, E> =
  | (F extends Handler ? never : F extends (...message: never) => unknown ? "takes more than one message" : never)
  | ([ErrorOf<ResultOf<F>>] extends [E | TuttiError] ? never : "fails with an error that `error` does not declare")
  | ([NeedsOf<ResultOf<F>>] extends [Services] ? never : "needs a service that an actor does not have")

type FaultsOf<H, E> = { [K in keyof H & string]: `The handler ${K} ${Faults<H[K], E>}` }[keyof H & string]

/** Asks for an argument that cannot be given where a handler is at fault. The compiler's message then says how. */
export type Checked<H, E> = [FaultsOf<H, E>] extends [never] ? unknown : FaultsOf<H, E>
