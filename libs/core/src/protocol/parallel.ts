/** The batches of a parallel operation. */

import type { Payload, Serialized } from "../codec/Payload.ts"
import {
  array,
  boolean,
  count,
  either,
  integer,
  number,
  optional,
  payload,
  type Shape,
  serialized,
  struct,
  structOf,
  type TypeOf,
  tuple,
  unknown,
} from "./shapes.ts"
import { callFields, callType } from "./tasks.ts"

/** From this version on, the items and the results of a batch may be a column (codec/columns.ts) as well as an array. */
export const PACKED_SINCE = 2

export type BatchDetail = TypeOf<typeof batchDetail>
const batchDetail = struct({
  ...callFields,
  /** The index of the first item. */
  start: count,
  count,
  /** For part of a range, its first number. Otherwise the input has the items. */
  first: optional(integer),
  /** Whether to go on after an item has failed. */
  keepsGoing: boolean,
  /** Whether an item must end before the next begins. */
  isSerial: boolean,
  /** Whether the batch may end early when it takes long, and leave its other items to the caller. */
  mayCut: boolean,
  /** Whether the caller has a checkpoint, and so wants an `Interim` while items wait. */
  isSaved: optional(boolean),
})

/** The items that have ended while others of their batch still wait, by offset. The answer has them again. */
export type Interim = ReadonlyArray<readonly [offset: number, result?: Serialized]>

const batchType = <A>(name: string, results: Shape<A>) =>
  callType(name, {
    detail: batchDetail,
    item: array(tuple(count, serialized)),
    reply: structOf<BatchAnswer>({
      done: count,
      millis: number,
      waited: boolean,
      failures: array(tuple(count, payload)),
      payload: results,
    }),
  })

export interface BatchAnswer {
  /** How many items, from the first, were run. */
  readonly done: number
  readonly millis: number
  /** Whether an item had to be waited for. */
  readonly waited: boolean
  readonly failures: ReadonlyArray<readonly [offset: number, error: Payload]>
  /** The results, in the form that the kind of batch has. */
  readonly payload: unknown
}

export const MAP = batchType("map", serialized)

export const FOR_EACH = batchType("for-each", unknown)

/** The combined results of some items: the first index, their count and the value. */
export type Block = TypeOf<typeof block>
const block = tuple(count, count, serialized)

/** Its second constant is the work that combines two results. */
export const REDUCE = batchType("reduce", array(block))

export type MergeDetail = TypeOf<typeof mergeDetail>
const mergeDetail = struct({
  ...callFields,
  blocks: array(block),
  /** Present in the last merge, which also folds what is left, from the left, and answers with the total. */
  initial: optional(tuple(serialized)),
})

export const MERGE = callType("merge", { detail: mergeDetail, reply: either(serialized, array(block)) })
