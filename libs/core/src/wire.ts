/** `tutti/plugin/wire`: the part of `tutti/plugin` that needs no Effect, for threads that only pass batches on. */
export type { Loss, Seat, WorkerSettings } from "./membership/Transport.ts"
export { type Evidence, Ledger, type Signal } from "./wire/Ledger.ts"
export { type Batch, CONTROLLER, type Port, type WorkerId } from "./wire/Port.ts"
