/** `#core/wire`: the part of `tutti/plugin` that needs no Effect, for threads that only pass batches on. */

export { CONTROLLER, coordinatorOf, type Epoch, epochOf, type WorkerId } from "./base/ids.ts"
export { RecentMap } from "./base/RecentMap.ts"
export * as Shape from "./base/Shape.ts"
export type { Term } from "./control/replicated/election.ts"
export type {
  CoordinatorNetwork,
  CoordinatorRoster,
  Deposits,
  Loss,
  Seat,
  WorkerSettings,
} from "./plugins/Transport.ts"
export { type Draft, type FrameBatch, type Port } from "./rpc/Port.ts"
export {
  type CrashRecord,
  SharedProgress,
  type Signal,
} from "./rpc/SharedProgress.ts"
