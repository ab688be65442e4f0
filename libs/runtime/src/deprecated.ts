/**
 * Entry points that the first release exported only for its own use, such as `tutti/host` and `tutti/plugin/wire`. They
 * all lead here now, so that a program which imports one keeps working. Tutti itself uses the `#` names of package.json.
 *
 * The three under `tutti/transport-nats/` lead straight to their modules instead. They load the `nats` client, which a
 * bundle can run only if it provides `require`, and the users of the others never had to.
 */

export { type Batch, type Evidence, Ledger } from "tutti/plugin"
export * from "#cluster-managers/local"
export * from "#cluster-managers/watch"
export * from "#core/wire"
export * from "#host"
export {
  /** @deprecated Use `ControllerEndpoint`. */
  ControllerEndpoint as ControllerStation,
  /** @deprecated Use `DISCOVERY_ADDRESS`. */
  DISCOVERY_ADDRESS as DOOR,
  /** @deprecated Use `EndpointIo`. */
  type EndpointIo as Surroundings,
  /** @deprecated Use `HostRegistry`. */
  HostRegistry as Fleet,
  /** @deprecated Use `HostRegistryIo`. */
  type HostRegistryIo as FleetSurroundings,
  /** @deprecated Use `HostSupervisorOptions`. */
  type HostSupervisorOptions as WardenOptions,
  /** @deprecated Use `JoinRequest`. */
  type JoinRequest as Application,
  /** @deprecated Use `MemberEndpoint`. */
  MemberEndpoint as MemberStation,
  /** @deprecated Use `superviseHost`. */
  superviseHost as keepHost,
} from "#host"
export * from "#host/roles"
export type {
  /** @deprecated Use `ThreadParent`. */
  ThreadParent as Keeper,
} from "#host/threads"
export * from "#host/threads"
export * from "#transport-local/carrier"
export * from "#transport-local/processes"
