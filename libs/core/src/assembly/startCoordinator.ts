import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { CONTROLLER } from "../base/ids.ts"
import type { Limits } from "../base/Limits.ts"
import { Members } from "../cluster/Members.ts"
import { Modules } from "../cluster/Modules.ts"
import { Controller } from "../control/Controller.ts"
import type { ControlSettings } from "../control/machine/state.ts"
import { Coordinator } from "../control/replicated/Coordinator.ts"
import { coordinatorHandlers, refusing } from "../control/replicated/handlers.ts"
import { Durable } from "../durable/Durable.ts"
import { FeatureTable } from "../kernel/Feature.ts"
import { Node } from "../kernel/Node.ts"
import type { Platform } from "../kernel/Platform.ts"
import type { CoordinatorNetwork, CoordinatorRoster } from "../plugins/Transport.ts"
import { SharedProgress } from "../rpc/SharedProgress.ts"
import { Stores } from "../state/Stores.ts"
import { features, workHandlers } from "./features.ts"

export interface CoordinatorOptions<E> extends Omit<ControlSettings, "load"> {
  readonly term: NonNullable<ControlSettings["term"]>
  /** It needs `sources`, in which it keeps the replicas' modules for workers, and `storage`. */
  readonly platform: Platform
  readonly limits: Limits
  /** It must be one that nodes can `join`. */
  readonly store: Stores["choice"]
  /** Its port is that of node 1. On the wire, the transport stands for it as `coordinatorOf(term.epoch)`. */
  openNetwork(roster: CoordinatorRoster): Effect.Effect<CoordinatorNetwork, E, Scope.Scope>
}

const coordinatorFeatures = new FeatureTable([
  { handlers: [...features.handlers.values()], handleKinds: [...features.handleKinds.values()] },
  { handlers: coordinatorHandlers },
  { handlers: workHandlers.map(({ message }) => refusing(message)) },
])

const mayHaveWorkers = ({ workers, pendingCapacity: { coming, isOpen, scalesTo } }: Members): boolean =>
  workers.size > 0 || coming > 0 || isOpen || scalesTo !== undefined

/** Starts node 1 of a replicated cluster, for one term. Closing the scope stops it at once, and dismisses nobody. */
export const startCoordinator = Effect.fnUntraced(function* <E>(
  options: CoordinatorOptions<E>,
): Effect.fn.Return<Node, E, Scope.Scope> {
  const { platform, limits } = options
  const progress = SharedProgress.make(CONTROLLER + 1)
  const node = new Node({ id: CONTROLLER, progress, platform, limits, features: coordinatorFeatures })
  const controller = node.get(Controller)
  node.get(Stores).choice = options.store
  node.get(Modules).replicas = () => [...controller.state.replicas.keys()].toReversed()
  node.get(Durable).isIndexShared = true
  controller.start({ ...options, load: [] })
  const roster = new Coordinator(node, () => {
    node.connect(controller.network.port)
    // After all copies have ended, the first that returns has yet to ask for its workers.
    const members = node.get(Members)
    members.until(
      () => mayHaveWorkers(members) || undefined,
      () => node.get(Durable).resume(),
    )
  })
  const stop = Effect.sync(() => node.close())
  controller.network = yield* Effect.onError(options.openNetwork(roster), () => stop)
  node.get(Stores).broker = controller.network.broker
  yield* Effect.addFinalizer(() => stop)
  return node
})
