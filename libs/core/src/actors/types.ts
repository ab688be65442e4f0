/** The types of definitions and references. */

import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type { Pipeable } from "effect/Pipeable"
import type * as Scope from "effect/Scope"
import type { ActorStopped, StoreFailed, TuttiError } from "../base/Errors.ts"
import type { Resources } from "../base/Resources.ts"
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

// A result of `void` keeps the compiler from looking at the handler's own, which it may still be working out.
type AnyHandler = (message: never) => void
type Names<H> = { [K in keyof H]: H[K] extends AnyHandler ? K : never }[keyof H] & string
type MessageOf<F> = F extends (...message: infer M) => void ? M : never
type ResultOf<F> = F extends (...message: never) => infer T ? T : never
type IsAny<T> = 0 extends 1 & T ? true : false
type SuccessOf<T> = T extends Effect.Effect<infer A, unknown, unknown> ? A : Awaited<T>
type ErrorOf<T> = IsAny<T> extends true ? never : T extends Effect.Effect<unknown, infer E, unknown> ? E : never
type NeedsOf<T> = IsAny<T> extends true ? never : T extends Effect.Effect<unknown, unknown, infer R> ? R : never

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

/** An actor's durable state, for async code. A write that fails rejects with `StoreFailed`. */
export interface PromisedState<S> {
  /** The last value that was stored. */
  get(): S
  /** Resolves once the store has the value. */
  set(next: S): Promise<void>
  /** `set`, on the value that is current when its turn comes. It gives the new value. */
  update(change: (current: S) => S): Promise<S>
  /** Removes what is stored, after which `get` gives the first value again. */
  clear(): Promise<void>
}

/** A start function's second argument. `S` is the type of its definition's `state`, and `R` what its `layer` provides. */
export type Context<S = never, R = never> = [S] extends [never]
  ? Runner<R>
  : Runner<R> & { readonly state: PromisedState<S> }

/** What every start function gets. */
export interface Runner<R = never> {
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
  run<A>(effect: Effect.Effect<A, unknown, Services | R>): Promise<A>
  /** `Actor.atomically` for async code: the writes and durable tells that `body` awaits commit together, or none if it rejects. */
  atomically<A>(body: () => PromiseLike<A>): Promise<A>
  /** The devices that were granted to this incarnation. */
  readonly gpus: ReadonlyArray<string>
  /** The variables that confine a subprocess to those devices. */
  readonly env: Readonly<Record<string, string>>
}

/** Gives the handlers, which share whatever state it made. It runs again for each restart and move. */
export type Start<Args, H, E = never, R = never, S = never> = (
  args: Args,
  context: Context<S, R>,
) => Effect.Effect<H, E, Services | R> | PromiseLike<H> | Plain<H>

/** Keeps an effect with the wrong services from passing for an object of handlers. */
type Plain<H> = H extends Effect.Effect<unknown, unknown, unknown> ? never : H

/** The type of a state: that of its schema if it has one, or else that of its first value. */
export type StateOf<Decoded, Initial> = [Decoded] extends [never] ? Initial : Decoded

/** The `state` of a definition. The options are those of `Actor.state`. */
export interface StateDefinition<Decoded, Initial = Decoded> {
  readonly initial: StateOf<NoInfer<Decoded>, Initial>
  readonly schema?: Codec<Decoded> | undefined
  readonly version?: number | undefined
  migrate?(stored: unknown, from: number): NoInfer<StateOf<Decoded, Initial>>
}

/** The error that opening a state of type `S` adds to those of the start function. */
export type OpeningError<S> = [S] extends [never] ? never : StoreFailed

export interface Definition<Args, H, E, R = never, Decoded = never, Initial = Decoded> {
  /** Checks what `spawn` is given, or an entity's key, and carries it where it is not plain data. */
  readonly args?: Codec<Args>
  /** For each handler, checks its message, and carries it where it is not plain data. */
  readonly messages?: { readonly [K in keyof H]?: Codec<MessageOf<H[K]>[0]> }
  readonly replies?: { readonly [K in keyof H]?: Codec<SuccessOf<ResultSoFar<H, K>>> }
  /** Required, by the types, where a handler can fail with an error that is not a `TuttiError`. */
  readonly error?: Codec<E>
  /** Services for the start function and the handlers. Each worker builds them once, and its actors and tasks share them. */
  readonly layer?: Layer.Layer<R, unknown, Cluster>
  /** Durable state for async code. It is opened before the start function runs, which gets it in its second argument. */
  readonly state?: StateDefinition<Decoded, Initial>
  /** Messages that may wait for one actor before senders must. Default 4,096. */
  readonly mailbox?: number
  /** What a spawned actor holds for as long as it lives. An entity can hold none. */
  readonly resources?: Resources
  /** How long an entity stays after its last message. Default: 2 minutes. */
  readonly idle?: Duration.Input
  /** Stands for the code's identity, in place of its modules and packages. */
  readonly version?: string
}

/** Lets the compiler infer which options a definition has, before it knows their values. */
export type Naming<Given extends string> = { readonly [Name in Given]?: unknown }

/**
 * The compiler first checks a call with arguments such as `Layer.succeed(...)` left out. Until it has looked at the
 * `layer`, that may provide anything.
 */
export type ServicesSoFar<Given> = "layer" extends Given ? unknown : never

/** The handlers that the schemas `M` of `messages` call for. It gives their parameters a type where they state none. */
export type Expected<M> = [keyof M] extends [never]
  ? never
  : { [K in keyof M]: (message: M[K] extends Codec<infer A> ? A : never) => void }

/** The compiler first tries an `as` clause on all the keys at once. This key tells that try from the real one. */
type AllKeys = typeof allKeys
declare const allKeys: unique symbol

type Probe<H, K extends keyof H> = {
  [P in K | AllKeys as AllKeys extends P ? never : [ResultOf<H[K]>] extends [unknown] ? "result" : never]: ResultOf<
    H[K]
  >
}

/**
 * What a handler returns, for the checks of `Actor.make`. The result of a handler that messages its own kind depends on
 * that very call, so the compiler goes through the call again from within, and `ResultOf` would be circular there. A mapped
 * type appears empty while its keys are being computed, so this gives `unknown` instead, which passes every check.
 */
type ResultSoFar<H, K extends keyof H> = Probe<H, K> extends Record<string, infer T> ? T : never

type Fault<F, T, E, R> =
  | (F extends AnyHandler ? never : F extends (...message: never) => void ? "takes more than one message" : never)
  | ([ErrorOf<T>] extends [E | TuttiError] ? never : "fails with an error that `error` does not declare")
  | ([NeedsOf<T>] extends [Services | R] ? never : "needs a service that `layer` does not provide")

type Faults<H, E, R, K = keyof H> = K extends keyof H & string
  ? `The handler ${K} ${Fault<H[K], ResultSoFar<H, K>, E, R>}`
  : never

/** `H` is `object` until the compiler has inferred it. */
type Strays<H, M> = object extends H
  ? never
  : `\`messages\` names ${Exclude<keyof M, keyof H> & string}, which is no handler`

type OrAnyText<Sentence> = [Sentence] extends [never] ? string : Sentence

/**
 * The type of an actor's name: any text or, where a handler is at fault, the sentence that says how. The compiler's
 * message is then little more than that sentence.
 */
export type CheckedName<H, E, R, M> = OrAnyText<Faults<H, E, R> | Strays<H, M>>
