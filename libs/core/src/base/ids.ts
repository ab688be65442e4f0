/** The controller is 1. Workers count up from 2, and an id is never reused. */
export type WorkerId = number

/** The id of the node that runs the user's program or, in a replicated cluster, of its coordinator. */
export const CONTROLLER: WorkerId = 1

/** Counts the coordinators that a replicated cluster has had, from 1. */
export type Epoch = number

/** Above the id of any member, and small enough for the sum to stay a small integer of the engine's. */
const COORDINATOR_IDS = 2 ** 30

/** How that epoch's coordinator is addressed on the wire, so that every batch to it or from it names its epoch. */
export const coordinatorOf = (epoch: Epoch): WorkerId => COORDINATOR_IDS + epoch

/** The epoch of a coordinator's id on the wire, and nothing for any other node's. */
export const epochOf = (id: WorkerId): Epoch | undefined => (id > COORDINATOR_IDS ? id - COORDINATOR_IDS : undefined)

/** What a handle names on its owner: a number from the owner's table, or a name of the user's choice. */
export type HandleId = number | string
