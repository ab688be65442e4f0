/** `tutti/host/threads`: workers as threads. It is apart from `tutti/host` because every worker loads it. */
export { whenFlushed } from "../process/flushed.ts"
export { StartDirectory } from "../process/StartDirectory.ts"
export { type GuestSeat, guestSeat, isWorkerThread, takeThreadSeat, threadDirectory } from "./seat.ts"
export { ThreadGroup, type ThreadOptions, type ThreadParent } from "./ThreadGroup.ts"

// The name of the first release.

/** @deprecated Use `ThreadParent`. */
export type { ThreadParent as Keeper } from "./ThreadGroup.ts"
