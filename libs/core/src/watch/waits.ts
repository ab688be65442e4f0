/** Who waits for what, on one node. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type RunningActor, Self } from "../actors/Self.ts"
import { CurrentExecution, Execution } from "../execution/Execution.ts"
import type { Handle } from "../handles/Handle.ts"
import type { Node } from "../node/Node.ts"
import { CONTROLLER, type WorkerId } from "../wire/Port.ts"

export interface Wait {
  /** The services of the fiber that waits, which tell whose it is. */
  readonly context: Context.Context<never> | undefined
  /** For plain async code, which has no fiber of its own. */
  readonly holder?: Handle["holder"]
  /** Completes "waits ...". */
  readonly what: string
  readonly on: WorkerId | undefined
}

export const whoWaits = (node: Node, { context = Context.empty(), holder }: Pick<Wait, "context" | "holder">) => {
  const actor = Context.getOrUndefined(context, Self) as RunningActor | undefined
  if (actor) return `actor ${actor.label}`
  const execution = Context.get(context, CurrentExecution) ?? (holder instanceof Execution ? holder : undefined)
  return execution ? `"${execution.job.name}"` : node.id === CONTROLLER ? "the program" : "a fiber"
}

/** Has a wait on a handle shown while it lasts, if the cluster is watched. */
export const shown = <A, E>(
  node: Node,
  handle: Handle,
  effect: Effect.Effect<A, E>,
  what: string,
  on: WorkerId,
): Effect.Effect<A, E> => {
  const waits = node.probe?.waits
  if (!waits) return effect
  return Effect.withFiber(({ context }) => {
    const wait: Wait = { context, holder: handle.holder, what, on }
    waits.add(wait)
    return Effect.onExitPrimitive(effect, () => void waits.delete(wait))
  })
}
