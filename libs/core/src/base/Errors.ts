/** Every way in which Tutti itself fails. Each message says what happened, where, and what to do next. */
import * as Data from "effect/Data"
import type { WorkerId } from "./ids.ts"

interface Explained {
  readonly message: string
}

/** An error of one item of a `Parallel` operation also says which item. */
interface OfItem extends Explained {
  readonly index?: number
}

/** User code threw. `cause` keeps its name, message, stack, own fields and its own cause. */
export class TaskCrashed extends Data.TaggedError("TaskCrashed")<
  OfItem & {
    readonly task: string
    readonly worker: WorkerId
    readonly cause: unknown
    /** The file, line and column of the task's definition. */
    readonly definedAt?: string | undefined
    /** The name of the span in which the task was called. */
    readonly span?: string | undefined
  }
> {}

/** A worker that was needed has died or left. */
export class WorkerLost extends Data.TaggedError("WorkerLost")<
  OfItem & { readonly worker: WorkerId; readonly reason: string }
> {}

/** A worker could not find, load or trust the code of a task. */
export class UnknownTask extends Data.TaggedError("UnknownTask")<
  OfItem & { readonly task: string; readonly worker: WorkerId }
> {}

/** A value cannot be sent. `path` leads to the part at fault, as in `input.rows[3].parse`. */
export class Unserializable extends Data.TaggedError("Unserializable")<OfItem & { readonly path: string }> {}

/** A value failed its schema, or an argument is out of range. */
export class InvalidValue extends Data.TaggedError("InvalidValue")<OfItem> {}

/** A handle was used after the scope that owned it had closed. */
export class RefReleased extends Data.TaggedError("RefReleased")<OfItem> {}

/** No worker can take the work, and none is on the way. */
export class NoWorkers extends Data.TaggedError("NoWorkers")<OfItem> {}

/** One of the configurable limits was passed. `limit` is its key under `limits`, or `"memoryLimit"`. */
export class LimitExceeded extends Data.TaggedError("LimitExceeded")<OfItem & { readonly limit: string }> {}

/** The channel was closed, and holds no more items. */
export class ChannelClosed extends Data.TaggedError("ChannelClosed")<Explained> {}

/** The channel's producer failed, or its worker died. */
export class ChannelFailed extends Data.TaggedError("ChannelFailed")<Explained & { readonly cause: unknown }> {}

/** The reference holds no value. */
export class RefUnset extends Data.TaggedError("RefUnset")<Explained> {}

/** The actor has stopped for good. */
export class ActorStopped extends Data.TaggedError("ActorStopped")<Explained & { readonly cause?: unknown }> {}

/** No actor has that name. */
export class UnknownActor extends Data.TaggedError("UnknownActor")<Explained> {}

/** Another actor has that name. */
export class NameTaken extends Data.TaggedError("NameTaken")<Explained> {}

/** Stored data could not be read or written. */
export class StoreFailed extends Data.TaggedError("StoreFailed")<Explained & { readonly cause?: unknown }> {}

/** A setting is wrong. The message names its source. */
export class InvalidConfig extends Data.TaggedError("InvalidConfig")<Explained> {}

/** Workers, or something that they need, could not be started. */
export class LaunchFailed extends Data.TaggedError("LaunchFailed")<Explained & { readonly cause?: unknown }> {}

/** A program that reconnects has found no cluster for `downtime`. */
export class ClusterUnreachable extends Data.TaggedError("ClusterUnreachable")<OfItem> {}

/** What any operation on a cluster can fail with. The union may gain members. */
export type ClusterError =
  | TaskCrashed
  | WorkerLost
  | UnknownTask
  | Unserializable
  | InvalidValue
  | RefReleased
  | NoWorkers
  | LimitExceeded
  | ClusterUnreachable

/** Tutti's own errors cross the wire typed, with no declaration. The union may gain members. */
export type TuttiError =
  | ClusterError
  | ChannelClosed
  | ChannelFailed
  | RefUnset
  | ActorStopped
  | UnknownActor
  | NameTaken
  | StoreFailed
  | InvalidConfig
  | LaunchFailed
