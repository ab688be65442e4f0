/** The side records by which a tool speaks to the programs that run on its store. Only their revisions matter. */

export const SIGNALS = "control"

/** While an export has it there, nothing passes between actors and no page is removed. The export keeps rewriting it. */
export const PAUSE = "pause"

/** A pause that has not been rewritten for this long is that of an export that died, and whoever waits removes it. */
export const PAUSE_LAPSE_MILLIS = 30_000

/** Rewritten by a tool that has added to the index of what is due. */
export const CHANGED = "changed"
