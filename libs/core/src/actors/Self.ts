/** How an effect finds the actor in which it runs. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Activity } from "../kernel/Activity.ts"
import type { Node } from "../kernel/Node.ts"
import type { FencingToken } from "../plugins/FencingToken.ts"
import type { Spawned } from "../protocol/actors.ts"

/** The running actor: available to its start function and its handlers. */
export interface Self {
  readonly _: unique symbol
}

export const Self: Context.Service<Self, unknown> = Context.Service<Self, unknown>("tutti/Actor.Self")

/** What an actor is known by across restarts and programs. At most one live instance in a cluster has it. */
export interface Identity {
  /** The name of its definition. */
  readonly actor: string
  /** An entity and a named actor with the same `key` are not the same. */
  readonly kind: "entity" | "named"
  /** The entity's key, or the name given to `spawn`. Any text. */
  readonly key: string
}

/** An actor on its worker, across the incarnations that it has there. */
export interface ResidentActor {
  readonly node: Node
  /** For messages, as in `account["ann"]`. */
  readonly label: string
  /** Absent for an actor that was spawned without a name. */
  readonly identity: Identity | undefined
  /** For a claim of its record. An actor with no identity has none. */
  fencingToken(): FencingToken | undefined
  /** Present once it has used the store. */
  tenancy: Tenancy | undefined
  /** Hears that its `tenancy` is no longer needed. */
  tenancyRests(): void
}

/** An actor's hold on its record in the store. */
export interface Tenancy {
  /** Whether durable messages keep the actor on its worker, even with no incarnation. */
  readonly isNeeded: boolean
  /** The error of the latest commit that was refused because another instance had claimed the record. */
  readonly takeover: Error | undefined
  incarnationEnded(incarnation: RunningActor): void
  /** The actor has left its worker. */
  close(): void
}

/** One incarnation of an actor: from a run of its start function to its stop, crash or move. */
export interface RunningActor {
  readonly node: Node
  /** For messages, as in `account["ann"]`. */
  readonly label: string
  /** Absent for an actor that was spawned without a name. */
  readonly identity: Identity | undefined
  readonly subject: ResidentActor
  /** Whether code that runs as that activity, or as none, may be the async code of the handler that is running. */
  mayBeHandler(activity: Activity | undefined): boolean
  /** Absent for an entity. */
  readonly spawned: Spawned | undefined
  /** Ends this incarnation after its present message. */
  stop(): void
  /** Closes when this incarnation ends. The next incarnation starts only after that, unless the worker was lost. */
  readonly scope: Scope.Scope
  /**
   * Ends this incarnation as a crash, as when its write was fenced off. A handler that is running goes on to its end and gives
   * its own answer, and no other begins. An entity then starts afresh; a spawned actor does if it has `restart`.
   */
  crash(error: Error): void
}

export const currentActor = Effect.service(Self) as Effect.Effect<RunningActor, never, Self>

/** The section of `Actor.atomically` in which a fiber runs (state/Writer.ts). A timer begins outside any. */
export const CurrentSection = Context.Reference<object | undefined>("tutti/Section", { defaultValue: () => undefined })
