/** `tutti/plugin`: all that a transport, a manager or a store sees of the core. */
export * from "./Errors.ts"
export type * from "./membership/Manager.ts"
export type * from "./membership/Transport.ts"
export type { Limits } from "./node/Limits.ts"
export { isTypoOf, nearest, suggest } from "./settings/nearest.ts"
export * as Setting from "./settings/Setting.ts"
export { type Evidence, Ledger, type Signal } from "./wire/Ledger.ts"
export { type Batch, CONTROLLER, type Port, type WorkerId } from "./wire/Port.ts"
