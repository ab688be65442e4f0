/** The shapes that messages are made of. */

import type { HandleId, WorkerId } from "../base/ids.ts"
import * as Kit from "../base/Shape.ts"
import { Malformed } from "../codec/Decoder.ts"
import { Payload, type Serialized } from "../codec/Payload.ts"

export type Shape<A> = Kit.Setting<A>

export {
  array,
  boolean,
  either,
  literal,
  oneOf,
  optional,
  row,
  string,
  struct,
  structOf,
  tuple,
  unknown,
} from "../base/Shape.ts"

/** Any number but NaN. Times and capacities may be infinite. */
export const number: Shape<number> = Kit.matching(
  "a number",
  (it): it is number => typeof it === "number" && !Number.isNaN(it),
)

export const integer: Shape<number> = Kit.matching("a whole number", (it): it is number => Number.isSafeInteger(it))

export const count: Shape<number> = Kit.integer(0)

export const nodeId: Shape<WorkerId> = integer

export const handleId: Shape<HandleId> = Kit.matching(
  "a handle's id",
  (it): it is HandleId => typeof it === "string" || Number.isSafeInteger(it),
)

export const bytes: Shape<Uint8Array> = Kit.matching("bytes", (it) => it instanceof Uint8Array)

export const payload: Shape<Payload> = Kit.matching("a serialized value", (it) => it instanceof Payload)

/** A user's value. Its own bytes are checked when it is deserialized. */
export const serialized: Shape<Serialized> = Kit.matching(
  "a serialized value",
  (it): it is Serialized => typeof it !== "object" || it === null || it instanceof Payload,
)

/** What a user gave and nothing checked at its source. The receiver only compares it, shows it or passes it on. */
export const asGiven = <A>(): Shape<A> => Kit.unknown as Shape<A>

export type TypeOf<S> = Kit.Type<S>

/** Throws `Malformed`. */
export const checkShape = (shape: Shape<unknown> | undefined, value: unknown, path: string): void => {
  const problem = shape?.problem(value, path)
  if (problem !== undefined) throw new Malformed(problem)
}
