/** `#core/replicas`: what only a replicated program loads. */
export { type CoordinatorOptions, startCoordinator } from "./assembly/startCoordinator.ts"
export { type ReplicaOptions, startReplica } from "./assembly/startReplica.ts"
export { awaitTerm, type Candidacy, LEASE_SILENCES } from "./control/replicated/election.ts"
export { readLease } from "./state/lease.ts"
export { refuseIfHalfImported } from "./state/Stores.ts"
