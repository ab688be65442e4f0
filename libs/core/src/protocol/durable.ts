/**
 * What nodes say about durable messages. Every `Post` may be sent again, so a sender that has lost its worker just does.
 */

import { headers } from "./actors.ts"
import { message } from "./message.ts"
import {
  array,
  boolean,
  bytes,
  count,
  either,
  integer,
  literal,
  number,
  oneOf,
  optional,
  serialized,
  string,
  struct,
  type TypeOf,
  tuple,
} from "./shapes.ts"

/** The entities that run jobs. They live on the controller, where no job that computes keeps them from answering. */
export const JOBS = "tutti/job"

/** The side records that say which actors have something due. */
export const DUE_FOLDER = "due"

/** A durable message, as it travels and as it is stored. */
export type DurableMessage = TypeOf<typeof durableMessage>
const durableMessage = struct({
  id: string,
  handler: string,
  /** In MessagePack, as the handler's schema encoded it. */
  input: bytes,
  /** Messages that have the same one keep their order. */
  sender: string,
  /** Whether its reply matters, so that one which cannot be stored is a failure. */
  isAsk: optional(boolean),
  /** The earliest time at which it is handled, in milliseconds since 1970. */
  at: optional(number),
  cron: optional(struct({ expression: string, timeZone: string })),
  retries: count,
  backoffMillis: number,
  /** How long its id and its reply are kept after it was handled. */
  rememberMillis: number,
  /** For a job in a replicated cluster: the replica that enqueued it, or whose worker did. */
  replica: optional(integer),
})

/** An entry of the index of what is due, as those who hold it know it. */
export type Alarm = TypeOf<typeof alarm>
const alarm = struct({ page: string, id: string, at: number })

const identity = struct({ actor: string, kind: oneOf("entity", "named"), key: string })

/** How a message ended. A reply and an error are in MessagePack. */
export type Outcome = TypeOf<typeof outcome>
export const outcome = struct({ reply: optional(bytes), error: optional(bytes), isCancelled: optional(literal(true)) })

/** What an actor's inbox is asked to do. */
export type Post = TypeOf<typeof post>
export const post = either(
  /** A tell is answered once it is stored, and an ask with its `Outcome`. No message with an id in `forget` will come again. */
  struct({ type: literal("send"), message: durableMessage, forget: array(string) }),
  /** From another actor's commits, each with its sequence number. It answers with how many of them are stored. */
  struct({ type: literal("deliver"), sender: string, messages: array(tuple(count, durableMessage)) }),
  /** Answers whether the message was waiting. A repeat with the same `receipt`, which is a new id, gets the same answer. */
  struct({ type: literal("cancel"), id: string, receipt: optional(string) }),
  /** Answers with a `Status`, or nothing for an id that it does not know. */
  struct({ type: literal("status"), id: string }),
  /** Answers with the `Outcome` of the message once it has one, or with nothing for an id that it does not know. */
  struct({ type: literal("result"), id: string }),
  /** Answers whether the actor needs the alarm. With `stays`, it does so only once it does not. */
  struct({ type: literal("wake"), alarm: string, stays: boolean }),
)

export const STATUSES = ["waiting", "running", "done", "failed", "cancelled"] as const

/** How far a job, or any durable message, has come. */
export type Status = (typeof STATUSES)[number]

/** Whether a post has been sent before and, if so, whether a worker was lost that may have died of the actor's work. */
export type Occasion = TypeOf<typeof occasion>
export const occasion = oneOf("first", "repeat", "after-loss")

/**
 * Goes the way of an ask. Its input is a `Post` and its `Occasion`, and its constant is a name for messages. It gets one item at once, so that it holds no other message back.
 */
export const ACTOR_POST = message("actor.post", {
  since: 2,
  constants: tuple(string),
  target: integer,
  input: serialized,
  detail: optional(headers),
  reply: serialized,
})

/** To the controller. It answers once the index has the entry, and will wake the actor at that time. */
export const ALARM_SET = message("alarm.set", { since: 2, input: struct({ identity, at: number }), reply: alarm })

/** To a coordinator, from a member that has added the entry to the index by itself. */
export const ALARM_ADOPT = message("alarm.adopt", { since: 2, input: struct({ identity, alarm }) })

/** To the controller, from the holder of the actor's claim, whose record no longer names the alarm. */
export const ALARM_CLEAR = message("alarm.clear", { since: 2, input: alarm })

/** To the controller: the keys of a definition's entities that have state. */
export const LIST_KEYS = message("durable.keys", { since: 2, input: string, reply: array(string) })

/** To a node that holds jobs: the keys of those of a task that a worker has begun. */
export const RUNNING_JOBS = message("durable.running", { since: 2, input: string, reply: array(string) })

/** To the controller: the ids of a task's jobs. */
export const LIST_JOBS = message("durable.jobs", {
  since: 2,
  input: struct({ task: string, status: optional(string) }),
  reply: array(string),
})
