/** Starting a cluster, and running a program on it. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { InvalidConfig, type LaunchFailed, operation } from "tutti/plugin"
import type { Access } from "tutti/transport-nats"
import { brokerOf, Cluster, nodeOf } from "#core"
import { whileOutputWorks } from "./brokenOutput.ts"
import { refuseOnWorker, startCluster, stopOnWorker } from "./cluster.ts"
import type { Options } from "./config/Options.ts"
import { isMain } from "./entry.ts"
import { superviseMain } from "./main.ts"
import { keepOpen, type OpenCluster, type Program } from "./OpenCluster.ts"

export { isMain } from "./entry.ts"
export { runWorker, type WorkerOptions } from "./lend.ts"
export type { OpenCluster, PromisedRef } from "./OpenCluster.ts"
export { script } from "./script.ts"
export { type SettingInForce, settings } from "./settings.ts"

/** A cluster that lasts as long as the layer. Configuration alone decides where its workers run. */
export const layer = (options?: Options): Layer.Layer<Cluster.Cluster, InvalidConfig | LaunchFailed> =>
  Layer.effect(Cluster.Cluster, startCluster(options))

/** Where a cluster is, and what opens it. Defaults: `TUTTI_NATS_URL`, `TUTTI_TOKEN` and `TUTTI_CLUSTER`. */
export type ConnectOptions = { readonly [Key in keyof Access]?: Access[Key] | undefined } & {
  /** Whether to ride out a restart of the cluster. Default: true where the cluster is replicated. */
  readonly reconnect?: boolean | undefined
  /** How long operations wait for a cluster that is away, before `ClusterUnreachable`. Default: 60 seconds. */
  readonly downtime?: Duration.Input | undefined
  /** The port on which this client serves a dashboard of the cluster. `TUTTI_DASHBOARD` does not set it. Default: off. */
  readonly dashboard?: Options["dashboard"]
}

const startClient = (options: ConnectOptions | undefined) =>
  refuseOnWorker.pipe(
    Effect.andThen(Effect.promise(() => import("./client.ts"))),
    Effect.flatMap(({ connectClient }) => connectClient(options)),
  )

/**
 * Attaches to another program's cluster as a client, which is given no work.
 *
 * @example
 * await Effect.runPromise(Effect.provide(Topic.publish(news, "hello"), Tutti.connect({ url, token })))
 */
export const connect = (options?: ConnectOptions): Layer.Layer<Cluster.Cluster, InvalidConfig | LaunchFailed> =>
  Layer.effect(Cluster.Cluster, startClient(options))

/** What a client gives to `connect`. Only the controller or a replica of a cluster on NATS has it. Keep its `token` secret. */
export const address: Effect.Effect<
  { readonly url: string; readonly token: string; readonly cluster: string },
  InvalidConfig,
  Cluster.Cluster
> = Effect.flatMap(Effect.service(Cluster.Cluster), (node) => {
  const broker = brokerOf(nodeOf(node))
  if (broker) return Effect.succeed({ url: broker.hostUrl, token: broker.secret, cluster: broker.cluster })
  const message = 'Clients attach through NATS. Start the cluster with the transport "nats", and ask on its controller.'
  return Effect.fail(new InvalidConfig({ message }))
}).pipe(operation)

/** The directory at which this node's relative paths start: the one it started in, whatever `process.chdir` has done. */
export const directory: Effect.Effect<string, never, Cluster.Cluster> = Effect.map(
  Effect.service(Cluster.Cluster),
  (node) => nodeOf(node).platform.directory ?? process.cwd(),
).pipe(operation)

const onCluster = <A, E>(program: Program<A, E>, options: Options | undefined) =>
  Effect.provide(Effect.scoped(program), layer(options))

/**
 * Runs a program, and handles its signals, error report and exit code. It does nothing on a worker, so the file that
 * calls it may define tasks too.
 */
export const runMain = <A, E>(program: Program<A, E>, options?: Options): void => {
  if (isMain) superviseMain(onCluster(program, options))
}

/** Starts a cluster, runs a program on it, and closes it. */
export const runPromise = <A, E>(program: Program<A, E>, options?: Options): Promise<A> =>
  Effect.runPromise(whileOutputWorks(onCluster(program, options)))

/**
 * A cluster for servers, plain async code and the REPL. A worker that imports the calling module goes no further than
 * this, so that module may define tasks above it.
 *
 * @example
 * const cluster = await Tutti.open()
 * console.log(await cluster.map([1, 2, 3], (n) => n * n))
 * await cluster.close()
 */
export const open = (options?: Options): Promise<OpenCluster> =>
  keepOpen(Effect.andThen(stopOnWorker(open), startCluster(options)))

/**
 * What `open` gives, for a client of another program's cluster. `close` leaves that cluster running.
 *
 * @example
 * const cluster = await Tutti.attach({ url, token })
 * console.log(await cluster.entity(Account, "ann").ask.balance())
 */
export const attach = (options?: ConnectOptions): Promise<OpenCluster> => keepOpen(startClient(options))
