/** `#core/admin`: what `tutti actors` does with a store. It is apart from `#core` because no program needs it. */

export { type LetterSelection, type Settled, settleDeadLetters } from "./durable/admin/deadLetters.ts"
export { exportStore } from "./durable/admin/exporting.ts"
export { type Checked, checkExport, importStore } from "./durable/admin/importing.ts"
export type { Summary } from "./durable/admin/items.ts"
export { type Found, findActors, findJobs, type Selection, type Subject } from "./durable/admin/selecting.ts"
export type { ActorView, JobView, MessageView } from "./durable/admin/views.ts"
export type { Verdict } from "./durable/stored/orders.ts"
