/** `tutti/dashboard`: the page, the metrics endpoint, and what `tutti top` shares with them. */
export { type Address, runningDashboards } from "./addresses.ts"
export { wording } from "./page/wording.ts"
export { serve } from "./server.ts"
