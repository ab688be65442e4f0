import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { type InvalidConfig, LaunchFailed } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { amountsOf } from "../base/Resources.ts"
import { Modules } from "../cluster/Modules.ts"
import { programCode } from "../cluster/programCode.ts"
import { settingsOf } from "../control/handlers.ts"
import { withDurable } from "../durable/Durable.ts"
import type { Node } from "../kernel/Node.ts"
import type { CodeSource } from "../kernel/Platform.ts"
import { request, within } from "../kernel/requests.ts"
import { Cluster } from "../kernel/service.ts"
import type { Launch } from "../plugins/Transport.ts"
import { ADD_FIRST, FINISH_SENDS, REPLICA_DRAIN, REPLICA_JOIN, REPLICA_READY } from "../protocol/membership.ts"
import { Stores } from "../state/Stores.ts"
import { type ClientOptions, startClient } from "./startClient.ts"
import { type ControllerOptions, firstLaunches } from "./startController.ts"

type StartError = InvalidConfig | LaunchFailed

export interface ReplicaOptions
  extends ClientOptions,
    Pick<
      ControllerOptions,
      "launch" | "range" | "groups" | "resources" | "load" | "keepsCallSites" | "closeTimeoutMillis" | "watch"
    > {
  /** What this copy of the program calls itself in elections. */
  readonly copy: string
  readonly broker?: Stores["broker"]
}

/** Beyond their grace, workers get this long to be stopped and reported gone. */
const STOP_MILLIS = 1000

/** The id with which each program first joined. One that comes back as another node has no newer code for that. */
const firstIds = new WeakMap<CodeSource, WorkerId>()

const orLaunchFailed = Effect.mapError((cause: Error) => new LaunchFailed({ message: cause.message, cause }))

/** Lets what the program has sent end, and has its workers retire and its shards move, all within the deadline. */
const drain = (node: Node, closeTimeoutMillis: number, waitsForSends: boolean): Effect.Effect<unknown> => {
  const deadline = node.now() + closeTimeoutMillis
  const left = () => Math.max(0, deadline - node.now())
  const noLongerThan = (millis: number, effect: Effect.Effect<unknown, unknown>) =>
    within<void>(node, millis, (done) => node.fork(effect).addObserver(() => done()))
  const sends = waitsForSends ? noLongerThan(left(), request(node, node.id, FINISH_SENDS, undefined)) : Effect.void
  return Effect.andThen(sends, () =>
    noLongerThan(left() + STOP_MILLIS, request(node, CONTROLLER, REPLICA_DRAIN, { graceMillis: left() })),
  )
}

/**
 * Makes the node of one copy of a replicated program, and waits for its first workers. Closing the scope drains it. That
 * needs a coordinator, so a copy that leads should resign only afterwards.
 */
export const startReplica = Effect.fnUntraced(function* (
  options: ReplicaOptions,
): Effect.fn.Return<Node, StartError, Scope.Scope> {
  const { id, platform } = options
  const node = yield* startClient({ ...options, settings: { ...options.settings, program: id } })
  node.get(Stores).broker = options.broker
  node.get(Modules).isReplica = true
  node.keepsCallSites = options.keepsCallSites
  for (const module of options.load) node.get(Modules).willLoad(module)
  // Jobs are entities on the replicas, so each has their definition from the start.
  yield* Effect.orDie(
    Effect.provideService(
      withDurable(() => Effect.void),
      Cluster,
      node,
    ),
  )

  const own = (launch: Launch, index: number): Launch => ({ ...launch, replica: id, id: `node ${id} group ${index}` })
  const { launches, scalings } = firstLaunches(options, own)
  const { host, pid } = platform
  const info = {
    copy: options.copy,
    host,
    pid,
    settings: settingsOf(node, options.load),
    resources: amountsOf(options.resources),
    scalings,
  }
  // Ids begin again with a store that was emptied, and a high one from before would outrank every later copy.
  const firstId = Math.min(firstIds.get(platform.code) ?? id, id)
  firstIds.set(platform.code, firstId)
  yield* orLaunchFailed(request(node, CONTROLLER, REPLICA_JOIN, { ...info, firstId }))
  yield* Effect.addFinalizer((exit) =>
    node.isClosed ? Effect.void : drain(node, options.closeTimeoutMillis, !Exit.hasInterrupts(exit)),
  )
  if (options.watch) yield* options.watch(node)
  const launchFirst = (launch: Launch) => request<Launch, unknown, StartError>(node, CONTROLLER, ADD_FIRST, launch)
  yield* Effect.forEach(launches, launchFirst, { concurrency: "unbounded" })
  yield* orLaunchFailed(request(node, CONTROLLER, REPLICA_READY, programCode(node, options.load)))
  return node
})
