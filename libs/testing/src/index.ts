/** `tutti/testing`: a kit for testing programs and plugins. */

export { type Check, type ManagerCheckOptions, managerChecks } from "./managerChecks.ts"
export { checkSdk, type Verdict } from "./sdk/checkSdk.ts"
export { type StoreCheckOptions, storeChecks } from "./stores/storeChecks.ts"
export * as TestChannel from "./TestChannel.ts"
export * as TestCluster from "./TestCluster.ts"
