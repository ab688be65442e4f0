/** The sizes of the shapes suite. peers/shapes_erlang.erl has the same. */
import { scaled } from "./protocol.ts"

export const SPAWN_LANES = scaled(1000)
export const ONE_SCOPE_LANES = scaled(500)
export const ACTORS_PER_LANE = 20
export const RING_ACTORS = 100
export const NEAR_HOPS = RING_ACTORS * scaled(1000)
export const FAR_HOPS = RING_ACTORS * scaled(30)
export const FUTURE_ROUNDS = scaled(100)
export const FUTURES_PER_ROUND = 100
/** The calls grow as a power of this, so a quick run takes off little. */
export const FIB_OF = 12 + scaled(8)
