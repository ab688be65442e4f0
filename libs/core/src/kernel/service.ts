/** How an effect finds the node on which it runs. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as References from "effect/References"
import type * as Scope from "effect/Scope"
import type { ClusterError } from "../base/Errors.ts"
import { step } from "../base/step.ts"
import { isTuttiError } from "../codec/reviveError.ts"
import type { Node } from "./Node.ts"

/** The service that every operation on a cluster needs. `Tutti.layer` provides it. */
export interface Cluster {
  readonly _: unique symbol
}

export const Cluster: Context.Service<Cluster, unknown> = Context.Service<Cluster, unknown>("tutti/Cluster")

/** An operation on the cluster. */
export type Op<A, E = never> = Effect.Effect<A, E | ClusterError, Cluster>

/** An operation that makes something which the current scope owns. */
export type Owned<A, E = never> = Effect.Effect<A, E | ClusterError, Cluster | Scope.Scope>

/** Makes a typed failure of one of Tutti's errors, and a defect of anything else that was thrown. */
export const failWith = (thrown: unknown): Effect.Effect<never, ClusterError> =>
  isTuttiError(thrown) ? Effect.fail(thrown as ClusterError) : Effect.die(thrown)

/** Runs a function that may throw one of Tutti's errors. */
export const attempt = <A>(run: () => A): Effect.Effect<A, ClusterError> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(run())
    } catch (thrown) {
      return failWith(thrown)
    }
  })

export const currentNode: Effect.Effect<Node, never, Cluster> = Effect.service(Cluster) as Effect.Effect<
  Node,
  never,
  Cluster
>

type Build<A, E, R> = (node: Node, fiber: Fiber.Fiber<unknown, unknown>) => Effect.Effect<A, E, R>

const buildOnNode = <A, E, R>(
  build: Build<A, E, R>,
  _: undefined,
  fiber: Fiber.Fiber<unknown, unknown>,
): Effect.Effect<A, E | ClusterError, R> => {
  try {
    return build(Context.getUnsafe(fiber.context, Cluster) as Node, fiber)
  } catch (thrown) {
    return failWith(thrown)
  }
}

/** Builds an effect from the current node. The function may throw one of Tutti's errors. */
export const withNode = <A, E, R>(build: Build<A, E, R>): Effect.Effect<A, E | ClusterError, R | Cluster> =>
  step(buildOnNode<A, E, R>, build, undefined)

/** Logs a warning in this program, with the loggers of that context. */
export const logWarning = (message: string, context: Context.Context<never> = Context.empty()): void =>
  void Effect.runForkWith(context)(Effect.provideService(Effect.logWarning(message), References.LogToStderr, true))

/** `Node.warn`, for code that also runs with no cluster. */
export const warnOn = (node: Node | undefined, message: string): void => {
  if (node) node.warn(message)
  else logWarning(message)
}
