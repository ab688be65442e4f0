/** `tutti/plugin`: all that a transport, a manager or a store sees of the core. */
export * from "./base/Errors.ts"
export { CONTROLLER, type WorkerId } from "./base/ids.ts"
export type { Limits } from "./base/Limits.ts"
export { isTypoOf, nearest, suggest } from "./base/nearest.ts"
export * as Setting from "./base/Setting.ts"
export { operation } from "./base/step.ts"
export { type OptionNames, warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
export type { CheckpointFiles, CheckpointRecord, CheckpointSubject } from "./plugins/CheckpointFiles.ts"
export {
  checkToken,
  checkToken as checkRank,
  type FencingToken,
  type FencingToken as Rank,
} from "./plugins/FencingToken.ts"
export type * from "./plugins/Manager.ts"
export type * from "./plugins/Overview.ts"
export * from "./plugins/Store.ts"
export type * from "./plugins/Transport.ts"
export { type FrameBatch, type FrameBatch as Batch, type Port } from "./rpc/Port.ts"
export {
  type CrashRecord,
  type CrashRecord as Evidence,
  SharedProgress,
  SharedProgress as Ledger,
  type Signal,
} from "./rpc/SharedProgress.ts"
