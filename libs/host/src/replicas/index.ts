/** `#host/replicas`: what only a replicated program loads of the host layer. */
export type { OpenManager } from "../controller/launchers.ts"
export { type CandidateEvent, type CandidateIo, CoordinatorEndpoint } from "./CoordinatorEndpoint.ts"
export { Office, type OfficeIo } from "./Office.ts"
export { OrderDesk, type OrderDeskIo } from "./OrderDesk.ts"
