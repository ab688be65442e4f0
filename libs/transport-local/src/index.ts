/** `tutti/transport-local`: the transports within one process. "processes" is in `#transport-local/processes`. */
export { isWorkerThread, takeThreadSeat } from "#host/threads"
export { inProcess } from "./inProcess.ts"
export { threads } from "./threads.ts"
