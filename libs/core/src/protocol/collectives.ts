/**
 * A collective's owner only introduces its members to each other. Their rounds go through a hub on the node of rank 0.
 *
 * 1. Rank 0 makes a hub. Each member asks the owner to `JOIN`, and is answered once every rank has. They are a cohort.
 * 2. In each `ROUND`, every member gives the hub its value, and is answered once every rank has.
 * 3. A member tells the hub when it has to `LEAVE`. The hub is freed when all have left, or with the collective.
 *
 * Nobody waits for a rank that is known not to come:
 *
 * - A cohort's first departure, or the loss of one of its nodes, fails its open round and every later one.
 * - Before a member has joined, only its handle shows where it is. So the owner hears of each node to which the handle is
 *   `PASSED`. The loss of one, or a failure in a task that had the handle (`BREAK`), fails every `JOIN` from then on.
 * - A rank that does not `JOIN` in time fails those that have, since it may be waiting for them to end.
 * - A `JOIN` is never cancelled, since its cohort may have formed. A member that has given up leaves when it is answered.
 */

import { message } from "./message.ts"
import { array, count, integer, nodeId, oneOf, optional, payload, serialized, struct, type TypeOf } from "./shapes.ts"

/** The node of each rank, and the hub's entry on the first of them. */
export type Cohort = TypeOf<typeof cohort>
const cohort = struct({ nodes: array(nodeId), hub: integer })

/** Only rank 0 names a hub. */
export const COLLECTIVE_JOIN = message("collective.join", {
  since: 2,
  input: struct({ id: integer, rank: count, hub: optional(integer) }),
  reply: cohort,
})

export const COLLECTIVE_PASSED = message("collective.passed", { since: 2, input: struct({ id: integer, to: nodeId }) })

export const COLLECTIVE_BREAK = message("collective.break", {
  since: 2,
  input: struct({ id: integer, error: payload }),
})

/** From a hub to the owner, which fails it when the collective is released. */
export const COLLECTIVE_WATCH = message("collective.watch", { since: 2, input: integer })

export type RoundKind = TypeOf<typeof roundKind>
const roundKind = oneOf("allReduce", "barrier")

export const COLLECTIVE_ROUND = message("collective.round", {
  since: 2,
  input: struct({ hub: integer, rank: count, kind: roundKind, value: serialized }),
  reply: serialized,
})

/** `error` is what the others get if they need that rank again. */
export const COLLECTIVE_LEAVE = message("collective.leave", {
  since: 2,
  input: struct({ hub: integer, rank: count, error: payload }),
})
