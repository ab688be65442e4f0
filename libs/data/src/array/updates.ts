/**
 * Keeps the work of an `update` from reading its own array, of which it would see old rows or new ones, by chance.
 * The work carries a mark, which passes to all that it calls. Other code has none, and may watch the update go on.
 */
import * as Effect from "effect/Effect"
import { type InvalidValue, Task } from "tutti"
import { invalid } from "../checks.ts"
import type { AnyArray } from "./Layout.ts"

/** A reference's text is the same on every node, and no two arrays share a reference. */
export const updateMarkOf = ({ refs }: AnyArray): string => `tutti/array/update ${refs[0]}`

export const refuseWithinUpdate = (array: AnyArray): Effect.Effect<void, InvalidValue> =>
  Effect.flatMap(Task.isMarked(updateMarkOf(array)), (isWithin) =>
    isWithin
      ? invalid(
          "The work of DArray.update cannot read its own array, since some rows would be old and others new. For the rows of a neighbour, use DArray.mapOverlap, or read a DArray.copy that was made before.",
        )
      : Effect.void,
  )
