/** Who waits for what, on one node. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type RunningActor, Self } from "../actors/Self.ts"
import { CurrentActivity } from "../execution/Activity.ts"
import type { Node } from "../node/Node.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"

export interface Wait {
  /** The services of the fiber that waits, which tell whose it is. */
  readonly context: Context.Context<never> | undefined
  /** Completes "waits ...". */
  readonly what: string
  readonly on: WorkerId | undefined
}

export const whoWaits = (node: Node, { context = Context.empty() }: Pick<Wait, "context">) => {
  const actor = Context.getOrUndefined(context, Self) as RunningActor | undefined
  if (actor) return `actor ${actor.label}`
  return Context.get(context, CurrentActivity)?.name ?? (node.id === CONTROLLER ? "the program" : "a fiber")
}

/** Has a wait on a handle shown while it lasts, if the cluster is watched. */
export const shown = <A, E>(
  node: Node,
  effect: Effect.Effect<A, E>,
  what: string,
  on: WorkerId,
): Effect.Effect<A, E> => {
  const waits = node.probe?.waits
  if (!waits) return effect
  return Effect.withFiber(({ context }) => {
    const wait: Wait = { context, what, on }
    waits.add(wait)
    return Effect.onExitPrimitive(effect, () => void waits.delete(wait))
  })
}
