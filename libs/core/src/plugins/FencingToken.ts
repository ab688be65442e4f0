/** The order of the incarnations that may claim one key, so that an incarnation which was given up on cannot fence its successor off. */

/** It is plain JSON. */
export interface FencingToken {
  /** Ranks of different runs of a program have no order. */
  readonly run: string
  /** Counts the times that the controller has given out a shard of entities, or a name. */
  readonly grant: number
  /** Counts the incarnations under that grant. */
  readonly life: number
}

/** Throws for a claim that a later one has overtaken, as when its host was frozen and has been given up on since. */
export const checkToken = (rank: FencingToken | undefined, holder: FencingToken | undefined): void => {
  if (rank && holder?.run === rank.run && (holder.grant - rank.grant || holder.life - rank.life) > 0)
    throw new Error("a later instance of the actor has it already.")
}

export const nextIncarnation = (rank: FencingToken | undefined): FencingToken | undefined =>
  rank && { ...rank, life: rank.life + 1 }
