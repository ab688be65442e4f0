/** The transport of a simulated controller: the real host registry and endpoint. */
import * as Effect from "effect/Effect"
import { CONTROLLER, type Network, type Roster } from "tutti/plugin"
import { type Address, type ControllerCommand, ControllerEndpoint, type ControllerEvent, HostRegistry } from "#host"
import { Relay } from "./Relay.ts"
import { planOf, refuseCommand } from "./Scheduler.ts"
import type { Simulation } from "./Simulation.ts"

export const CONTROLLER_ADDRESS: Address = 1

export const openNetwork = (simulation: Simulation, roster: Roster): Network => {
  const { main, process } = simulation
  const { liveness, workerSettings } = simulation.settings
  const relay = new Relay<ControllerEvent, ControllerCommand>(simulation, {
    process,
    address: CONTROLLER_ADDRESS,
    thread: main,
    isDiscoverable: true,
    build: (io) => new ControllerEndpoint(io, liveness),
    hear: (event) => event.kind === "closed" || event.kind === "displaced" || registry.handle(event),
  })
  const registry = new HostRegistry({
    roster,
    command: (command) => relay.command(command),
    welcome: () => ({ kind: "welcome", settings: workerSettings, argv: [], nodeFlags: [] }),
    print: () => {},
    now: () => main.now,
    after: (millis, action) => main.after(millis, action),
  })
  const scheduler = simulation.newScheduler(main, (message) => roster.warn(message), { controller: CONTROLLER_ADDRESS })
  simulation.programs.set(CONTROLLER, process)
  let lastOrder = 0
  const launch: Network["launch"] = (launch) => {
    if (launch.command !== undefined) return Effect.as(refuseCommand(launch), "now")
    if (registry.failure) return Effect.fail(registry.failure)
    const workers = registry.refill(launch)
    if (workers === 0) return Effect.succeed("now")
    const order = registry.order(String(++lastOrder), launch, workers, true)
    const placement = scheduler.submit({ ...registry.reports(order), ...planOf(order) })
    order.placed(placement)
    return Effect.succeed(placement.arrival)
  }
  return {
    port: relay.portFor(CONTROLLER),
    launch,
    abandon: (launch) => registry.abandon(launch),
    stop: (worker) => registry.stop(worker),
  }
}
