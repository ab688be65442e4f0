/** The batches of a parallel operation. */

import type { Payload } from "../codec/Payload.ts"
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
  /** Whether the caller reads a `BatchNews`. Version 1 has `isSaved` instead, which asks for items of another shape. */
  takesNews: optional(boolean),
})

/** The offsets of neighbouring items of a batch: `from <= offset < to`. */
export interface Span {
  readonly from: number
  readonly to: number
}

interface Outcomes {
  /** Their offsets count from the batch's first item. */
  readonly failures: ReadonlyArray<readonly [offset: number, error: Payload]>
  /** The results, in the form that the kind of batch has. */
  readonly payload: unknown
}

/** Some items that have ended. Each item is in one part at most. */
export interface BatchPart extends Span, Outcomes {}

/** What a batch says before its answer: a part, or that it leaves the items from an offset on to the caller. */
export type BatchNews = BatchPart | { readonly stopsAt: number }

export interface BatchAnswer extends Outcomes {
  /** How many items, from the first, were run. */
  readonly done: number
  readonly millis: number
  /** Whether an item had to be waited for. */
  readonly waited: boolean
  /** Whether parts have brought all those items, so that the answer has none. */
  readonly isInParts?: boolean | undefined
}

const batchType = <A>(name: string, results: Shape<A>) => {
  const outcomes = { failures: array(tuple(count, payload)), payload: optional(results) }
  return callType(name, {
    detail: batchDetail,
    item: either(structOf<BatchPart>({ from: count, to: count, ...outcomes }), struct({ stopsAt: count })),
    reply: structOf<BatchAnswer>({
      done: count,
      millis: number,
      waited: boolean,
      isInParts: optional(boolean),
      ...outcomes,
    }),
  })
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
