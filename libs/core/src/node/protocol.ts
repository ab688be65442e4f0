import { actorHandles, entityHandles } from "../actors/ActorHandle.ts"
import { actorServices } from "../actors/services.ts"
import { channelHandles } from "../channels/ChannelHandle.ts"
import { channelServices } from "../channels/services.ts"
import { hasLongWaits } from "../deadlocks/Detector.ts"
import { waitServices } from "../deadlocks/Waits.ts"
import { FREE } from "../dispatch/Lane.ts"
import { run, runUnanswered } from "../execution/call.ts"
import { produce } from "../execution/stream.ts"
import { futureServices } from "../futures/Cell.ts"
import { futureHandles } from "../futures/FutureHandle.ts"
import { spawnServices } from "../futures/spawn.ts"
import { releaseEntry } from "../handles/place.ts"
import { finishSends, importModule, leave, nodeStats, ping } from "../membership/duties.ts"
import * as requests from "../membership/requests.ts"
import { activity } from "../membership/Scaler.ts"
import { batchServices } from "../parallel/batch.ts"
import { ranges } from "../parallel/feeds.ts"
import { reduceServices } from "../parallel/reduce.ts"
import { refHandles } from "../refs/RefHandle.ts"
import { refServices } from "../refs/services.ts"
import { storeServices } from "../state/Stores.ts"
import { directoryServices } from "../topics/Directory.ts"
import { subscriptionServices } from "../topics/Subscriptions.ts"
import { look } from "../watch/look.ts"
import { spanEnded } from "../watch/spans.ts"
import type { Protocol } from "./Node.ts"
import type { Service } from "./procedure.ts"

const services: ReadonlyArray<Service> = [
  ...Object.values(requests),
  finishSends,
  importModule,
  leave,
  nodeStats,
  look,
  spanEnded,
  activity,
  ping,
  FREE,
  run,
  runUnanswered,
  produce,
  releaseEntry,
  ...batchServices,
  ...reduceServices,
  ...futureServices,
  ...spawnServices,
  ...waitServices,
  hasLongWaits,
  ...refServices,
  ...channelServices,
  ...actorServices,
  ...storeServices,
  ...directoryServices,
  ...subscriptionServices,
]

/** All that a JavaScript node understands. */
export const protocol: Protocol = {
  services: new Map(services.map((service) => [service.name, service])),
  handles: new Map(
    [futureHandles, refHandles, channelHandles, actorHandles, entityHandles, ranges].map((handles) => [
      handles.kind,
      handles,
    ]),
  ),
}
