/** What can be run, as a caller holds it and as a worker does. */

import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { WorkerId } from "../base/ids.ts"
import type { Resources } from "../base/Resources.ts"
import type { AnyFunction } from "../base/source.ts"
import type { Serialized } from "../codec/Payload.ts"
import type { AnyCodec } from "../codec/schemas.ts"
import type { Cluster, Op } from "../kernel/service.ts"
import type { Reference } from "../protocol/tasks.ts"
import type { Definition } from "./definitions.ts"

/** Takes an `I` and gives an `A`, or fails with an `E`. */
export interface Task<in I, out A, out E = never> {
  readonly name: string
  readonly _types?: (input: I) => [A, E]
  /** Keeps a function, which has a name too, from passing for a task of any type. */
  readonly call?: never
}

/**
 * Wherever work is taken, a function also serves. It takes along the variables that it uses, as they are at the call.
 * It may return an effect, of whose own errors the caller hears as `TaskCrashed`.
 */
export type Work<I, A, E = never> =
  Task<I, A, E> | ((input: I) => A | PromiseLike<A> | Effect.Effect<A, unknown, Cluster | Scope.Scope>)

/** What a body knows of the call that it serves. */
export interface Running {
  readonly worker: WorkerId
  /** The devices that were granted to this call, by the names that `CUDA_VISIBLE_DEVICES` takes. */
  readonly gpus: ReadonlyArray<string>
  /**
   * The variables that confine a subprocess to those devices.
   *
   * @example
   * execFileSync("train", [], { env: { ...process.env, ...running.env } })
   */
  readonly env: Readonly<Record<string, string>>
  /** Aborts when the caller gives up. */
  readonly signal: AbortSignal
  /** True once the caller gave up. It is cheap, and changes even inside a loop that never yields. */
  stopped(): boolean
  /**
   * Runs an effect from async code, as part of this call: it is interrupted when the call is, and an error of it that
   * the body lets through reaches the caller as it would from an Effect body.
   *
   * @example
   * const outer = Task.make("outer", async (n: number, { run }) => (await run(Task.call(square, n))) + 1)
   */
  run<A>(effect: Op<A, unknown>): Promise<A>
}

export interface Schemas {
  readonly input?: AnyCodec | undefined
  readonly output?: AnyCodec | undefined
  readonly item?: AnyCodec | undefined
  readonly error?: AnyCodec | undefined
}

/** A task from `Task.make` or, with no body, from `Task.declare`. */
export interface TaskDefinition extends Definition, Schemas {
  readonly retries?: number | undefined
  readonly resources?: Resources | undefined
  readonly recompute?: boolean | undefined
  readonly layer?: Layer.Layer<unknown, unknown, unknown> | undefined
  readonly body?: ((input: unknown, running: Running) => unknown) | undefined
}

/** A task from `Task.inline`. Where its captures could not be serialized, each call fails with that error. */
export interface InlineTask {
  readonly name: string
  readonly inline: AnyFunction
  readonly captures: Serialized | Error
}

export type AnyWork = TaskDefinition | InlineTask | AnyFunction

/** The name that a worker must offer. Without one, any JavaScript worker can run it. */
export const needsOf = ({ name, modules, isDeclared }: Reference): string | undefined =>
  modules && !isDeclared ? undefined : name

/** Work that is ready to run on this node. */
export interface Body extends Schemas {
  readonly name: string
  readonly place?: string | undefined
  readonly source?: string | undefined
  readonly isClosure?: boolean | undefined
  readonly isGenerator?: boolean | undefined
  /** Returns a value, a promise or an effect. */
  readonly run: (input: unknown, running: Running) => unknown
  /** Gives an effect the services of the task's layer, if it has one. */
  readonly provide?:
    | ((effect: Effect.Effect<unknown, unknown, unknown>) => Effect.Effect<unknown, unknown, unknown>)
    | undefined
  /** A plain function as it was written, for `combine`, which takes two arguments. */
  readonly plain?: AnyFunction | undefined
  /** Runs the first of a batch's items, at least one, where each call would cost a trip to another process. */
  readonly runMany?:
    | ((
        items: ReadonlyArray<unknown>,
        until: { readonly keepsGoing: boolean; readonly millis: number | undefined },
        running: Running,
      ) => Effect.Effect<Ran, unknown>)
    | undefined
}

/** What `runMany` gives: one result for each item that it ran, of which those that failed do not count. */
export interface Ran {
  readonly results: ReadonlyArray<unknown>
  readonly failures: ReadonlyArray<readonly [offset: number, error: Error]>
  /** The time that the items took. The trip is left out, or a slow one would keep batches at a single item. */
  readonly millis: number
}
