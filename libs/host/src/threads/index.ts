/** `#host/threads`: workers as threads. It is apart from `#host` because every worker loads it. */
export { whenFlushed } from "../process/flushed.ts"
export { StartDirectory } from "../process/StartDirectory.ts"
export { type GuestSeat, guestSeat, isWorkerThread, takeThreadSeat, threadDirectory, withSeatLinks } from "./seat.ts"
export { ThreadGroup, type ThreadOptions, type ThreadParent } from "./ThreadGroup.ts"
