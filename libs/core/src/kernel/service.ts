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
import type { Reconnector } from "./Reconnector.ts"
import { waitFor } from "./requests.ts"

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

/** What the `Cluster` service is. */
export type Service = (Node & { readonly isReconnector?: undefined }) | Reconnector

/** The node behind the service. Where the program reconnects, that is the latest. */
export const nodeOf = (service: unknown): Node =>
  (service as Service).isReconnector ? (service as Reconnector).node : (service as Node)

export const nodeIn = (context: Context.Context<never>): Node | undefined => {
  const service = Context.getOrUndefined(context, Cluster)
  return service === undefined ? undefined : nodeOf(service)
}

export const currentNode: Effect.Effect<Node, never, Cluster> = Effect.map(Effect.service(Cluster), nodeOf)

type Build<A, E, R> = (node: Node, fiber: Fiber.Fiber<unknown, unknown>) => Effect.Effect<A, E, R>

const buildOnNode = <A, E, R>(
  build: Build<A, E, R>,
  waits: boolean,
  fiber: Fiber.Fiber<unknown, unknown>,
): Effect.Effect<A, E | ClusterError, R> => {
  try {
    const service = Context.getUnsafe(fiber.context, Cluster) as Service
    if (!service.isReconnector) return build(service, fiber)
    if (!service.node.isAway || !(waits || service.failure)) return build(service.node, fiber)
    return onceBack(service, build)
  } catch (thrown) {
    return failWith(thrown)
  }
}

const onceBack = <A, E, R>(reconnector: Reconnector, build: Build<A, E, R>): Effect.Effect<A, E | ClusterError, R> =>
  Effect.andThen(
    waitFor<Node>((answer) => reconnector.whenBack(answer)),
    step(buildOnNode<A, E, R>, build, true),
  )

/** Builds an effect from the current node, once that is not away. The function may throw one of Tutti's errors. */
export const withNode = <A, E, R>(build: Build<A, E, R>): Effect.Effect<A, E | ClusterError, R | Cluster> =>
  step(buildOnNode<A, E, R>, build, true)

/** `withNode`, for an operation that copies its input at once, and then waits by itself for a node that is away. */
export const withLatestNode = <A, E, R>(build: Build<A, E, R>): Effect.Effect<A, E | ClusterError, R | Cluster> =>
  step(buildOnNode<A, E, R>, build, false)

/** `withNode`, for an operation that is safe to repeat. One that fails while its node is away begins again. */
export const repeatable = <A, E, R>(build: Build<A, E, R>): Effect.Effect<A, E | ClusterError, R | Cluster> =>
  withNode((node, fiber) => {
    const effect = build(node, fiber)
    if (Context.getUnsafe(fiber.context, Cluster) === node) return effect
    return Effect.catch(
      effect,
      (error): Effect.Effect<A, E | ClusterError, R | Cluster> =>
        node.isAway ? repeatable(build) : Effect.fail(error),
    )
  })

/** Logs a warning in this program, with the loggers of that context. */
export const logWarning = (message: string, context: Context.Context<never> = Context.empty()): void =>
  void Effect.runForkWith(context)(Effect.provideService(Effect.logWarning(message), References.LogToStderr, true))

/** `Node.warn`, for code that also runs with no cluster. */
export const warnOn = (node: Node | undefined, message: string): void => {
  if (node) node.warn(message)
  else logWarning(message)
}
