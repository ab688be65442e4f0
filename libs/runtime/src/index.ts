/** `tutti`: tasks, futures, channels and remote references, on whatever cluster the configuration chooses. */
export {
  ActorStopped,
  ChannelClosed,
  ChannelFailed,
  type ClusterError,
  InvalidConfig,
  InvalidValue,
  LaunchFailed,
  LimitExceeded,
  type Limits,
  NameTaken,
  NoWorkers,
  type Plugin,
  RefReleased,
  RefUnset,
  StoreFailed,
  TaskCrashed,
  type TuttiError,
  UnknownActor,
  UnknownTask,
  Unserializable,
  type WorkerId,
  WorkerLost,
} from "tutti/plugin"
export {
  Actor,
  Channel,
  Cluster,
  Future,
  type Op,
  type Owned,
  Parallel,
  RemoteRef,
  type Target,
  Task,
  Topic,
  Value,
  type Work,
  WorkerPool,
} from "#core"
export type { Options } from "./config/Options.ts"
export * as Gateway from "./Gateway.ts"
export * as Tutti from "./Tutti.ts"
