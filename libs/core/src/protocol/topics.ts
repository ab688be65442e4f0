/** Items go straight from publishers to subscribers. The controller only lends out each topic's list of those. */

import { message } from "./message.ts"
import {
  array,
  boolean,
  count,
  integer,
  nodeId,
  number,
  oneOf,
  optional,
  serialized,
  string,
  struct,
  type TypeOf,
  tuple,
  unknown,
} from "./shapes.ts"

/** What happens to an item when a subscription is full. */
export type Overflow = "wait" | "drop-newest" | "drop-oldest"

export type Subscriber = TypeOf<typeof subscriber>
const subscriber = struct({
  owner: nodeId,
  /** The subscription's channel, in its owner's table. */
  id: integer,
  capacity: number,
  overflow: oneOf<Overflow>("wait", "drop-newest", "drop-oldest"),
  /** Of the subscribers of one group, only that of the newest node gets items. */
  group: optional(string),
})

/** How long a publisher may use a list, from when it asked. It is also the most that a busy one delays a subscriber. */
export const LIST_LEASE_MILLIS = 2000

export const TOPIC_BORROW = message("topic.borrow", { input: string, reply: array(subscriber) })

/** From the controller. The answer says that the list is no longer used. */
export const TOPIC_RECALL = message("topic.recall", { input: string })

/** Never ends: the subscriber is listed for as long as the request is open. Its one item says that all publishers know. */
export const TOPIC_ENLIST = message("topic.enlist", { input: tuple(string, subscriber), item: unknown })

/** Items for a subscriber that would rather miss some than hold publishers back. */
export const TOPIC_OFFER = message("topic.offer", {
  input: struct({
    id: integer,
    items: array(serialized),
    /** Items that the publisher has dropped since its last offer. */
    skipped: count,
    keepsNewest: boolean,
  }),
})

/** Answers with how many items a subscription has missed. */
export const TOPIC_DROPPED = message("topic.dropped", { input: integer, reply: count })
