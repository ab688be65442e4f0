import type * as Effect from "effect/Effect"
import type { HostOrder, HostPlan, InvalidConfig, LaunchFailed, Placement } from "tutti/plugin"
import type { OrderTracker } from "./OrderTracker.ts"

/** A manager that is ready to start the hosts of an order. */
export interface OpenManager {
  readonly spansMachines: boolean
  launch(
    order: OrderTracker,
    reports: Omit<HostOrder, keyof HostPlan>,
  ): Effect.Effect<Placement, InvalidConfig | LaunchFailed>
}
