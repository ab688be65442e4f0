/** The controller is 1. Workers count up from 2, and an id is never reused. */
export type WorkerId = number

/** The id of the node that runs the user's program. */
export const CONTROLLER: WorkerId = 1

/** What a handle names on its owner: a number from the owner's table, or a name of the user's choice. */
export type HandleId = number | string
