/** Requests to the owner of a remote reference. */

import type { HandleId } from "../base/ids.ts"
import type { Serialized } from "../codec/Payload.ts"
import { message } from "./message.ts"
import {
  array,
  boolean,
  handleId,
  oneOf,
  optional,
  type Shape,
  serialized,
  struct,
  type TypeOf,
  tuple,
} from "./shapes.ts"
import { callFields, callType, makerType } from "./tasks.ts"

export const REF_MAKE = makerType("ref.make", struct({ isSet: boolean, spill: optional(boolean) }))

/** It takes no lock, so that work on a reference can read it. */
export const REF_GET = message("ref.get", { input: handleId, reply: serialized })

/** With no value, it unsets. */
export const REF_SET = message("ref.set", {
  input: tuple(handleId, serialized) as Shape<readonly [id: HandleId, value?: Serialized]>,
})

export type RefWork = TypeOf<typeof refWork>
const refWork = struct({
  ...callFields,
  ids: array(handleId),
  /** `compute` stores the work's result for the input, `update` its result for the value, and `use` answers with it. */
  mode: oneOf("compute", "update", "use"),
  /** Whether the work takes an array of the values. */
  isMany: boolean,
  /** Whether the work takes `[value, input]`. */
  hasInput: boolean,
})

export const REF_WORK = callType("ref.work", { detail: refWork, reply: serialized })
