/** `tutti/transport-local`: the transports that stay on one machine. */
export { inProcess } from "./inProcess.ts"
export { isWorkerThread, takeThreadSeat } from "./threads/seat.ts"
export { type Keeper, ThreadGroup, type ThreadOptions } from "./threads/ThreadGroup.ts"
export { threads } from "./threads/transport.ts"
