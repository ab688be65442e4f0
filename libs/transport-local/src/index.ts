/** `tutti/transport-local`: the transports within one process. "processes" is in `tutti/transport-local/processes`. */
export { isWorkerThread, takeThreadSeat } from "tutti/host/threads"
export { inProcess } from "./inProcess.ts"
export { threads } from "./threads.ts"
