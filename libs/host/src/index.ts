/** `tutti/host`: what the transports and managers of separate processes have in common. */
export * from "./Carrier.ts"
export { HostRegistry, type HostRegistryIo } from "./controller/HostRegistry.ts"
export { livenessSettings, type NetworkOptions, openNetwork } from "./controller/network.ts"
export { type ControllerCommand, ControllerEndpoint, type ControllerEvent } from "./endpoint/ControllerEndpoint.ts"
export type { EndpointIo } from "./endpoint/Endpoint.ts"
export { defaultLiveness, type Liveness } from "./endpoint/FailureDetector.ts"
export { type Ending, type JoinRequest, MemberEndpoint, type MemberEvent } from "./endpoint/MemberEndpoint.ts"
export { type Hello, MAX_THREADS, STOPPED } from "./endpoint/notes.ts"
export type { Brief } from "./process/brief.ts"
export { type HostCommand, hostArgv, readHostFlags } from "./process/flags.ts"
export { killGroup, within } from "./process/group.ts"
export { type HostOptions, type HostOutcome, HostProcess } from "./process/HostProcess.ts"
export { readLines, Tail } from "./process/lines.ts"
export { privateDirectory } from "./process/privateDirectory.ts"
export { type HostSupervisorOptions, superviseHost } from "./process/supervisor.ts"
export { type Attachment, type AttachOptions, attach } from "./relay/attach.ts"
export { isHeartbeat, PROTOCOL_VERSION } from "./stream/packet.ts"

// The names of the first release.

/** @deprecated Use `HostRegistryIo`. */
export type { HostRegistryIo as FleetSurroundings } from "./controller/HostRegistry.ts"
/** @deprecated Use `HostRegistry`. */
export { HostRegistry as Fleet } from "./controller/HostRegistry.ts"
/** @deprecated Use `ControllerEndpoint`. */
export { ControllerEndpoint as ControllerStation } from "./endpoint/ControllerEndpoint.ts"
/** @deprecated Use `EndpointIo`. */
export type { EndpointIo as Surroundings } from "./endpoint/Endpoint.ts"
/** @deprecated Use `JoinRequest`. */
export type { JoinRequest as Application } from "./endpoint/MemberEndpoint.ts"
/** @deprecated Use `MemberEndpoint`. */
export { MemberEndpoint as MemberStation } from "./endpoint/MemberEndpoint.ts"
/** @deprecated Use `HostSupervisorOptions`. */
export type { HostSupervisorOptions as WardenOptions } from "./process/supervisor.ts"
/** @deprecated Use `superviseHost`. */
export { superviseHost as keepHost } from "./process/supervisor.ts"
