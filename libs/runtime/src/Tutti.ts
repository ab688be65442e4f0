/** Starting a cluster, and running a program on it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import { InvalidConfig, type LaunchFailed, NoWorkers, operation, warnOfUnknownOptions } from "tutti/plugin"
import type { Access } from "tutti/transport-nats"
import { brokerOf, Cluster, type Node } from "#core"
import { whileOutputWorks } from "./brokenOutput.ts"
import { refuseOnWorker, startCluster } from "./cluster.ts"
import type { Options } from "./config/Options.ts"
import { isMain } from "./entry.ts"
import { superviseMain } from "./main.ts"

export { isMain } from "./entry.ts"
export { runWorker, type WorkerOptions } from "./lend.ts"
export { script } from "./script.ts"
export { type SettingInForce, settings } from "./settings.ts"

type Program<A, E> = Effect.Effect<A, E, Cluster.Cluster | Scope.Scope>

/** A cluster that lasts as long as the layer. Configuration alone decides where its workers run. */
export const layer = (options?: Options): Layer.Layer<Cluster.Cluster, InvalidConfig | LaunchFailed> =>
  Layer.effect(Cluster.Cluster, startCluster(options))

/** Where a cluster is, and what opens it. Defaults: `TUTTI_NATS_URL`, `TUTTI_TOKEN` and `TUTTI_CLUSTER`. */
export type ConnectOptions = { readonly [Key in keyof Access]?: Access[Key] | undefined }

/**
 * Attaches to another program's cluster as a client, which is given no work.
 *
 * @example
 * await Effect.runPromise(Effect.provide(Topic.publish(news, "hello"), Tutti.connect({ url, token })))
 */
export const connect = (options?: ConnectOptions): Layer.Layer<Cluster.Cluster, InvalidConfig | LaunchFailed> => {
  const loaded = Effect.andThen(
    refuseOnWorker,
    Effect.promise(() => import("./client.ts")),
  )
  return Layer.effect(
    Cluster.Cluster,
    Effect.flatMap(loaded, ({ connectClient }) => connectClient(options)),
  )
}

/** What a client gives to `connect`. Only the controller of a cluster on NATS has it. Keep its `token` secret. */
export const address: Effect.Effect<
  { readonly url: string; readonly token: string; readonly cluster: string },
  InvalidConfig,
  Cluster.Cluster
> = Effect.flatMap(Effect.service(Cluster.Cluster), (node) => {
  const broker = brokerOf(node as Node)
  if (broker) return Effect.succeed({ url: broker.hostUrl, token: broker.secret, cluster: broker.cluster })
  const message = 'Clients attach through NATS. Start the cluster with the transport "nats", and ask on its controller.'
  return Effect.fail(new InvalidConfig({ message }))
}).pipe(operation)

/** The directory at which this node's relative paths start: the one it started in, whatever `process.chdir` has done. */
export const directory: Effect.Effect<string, never, Cluster.Cluster> = Effect.map(
  Effect.service(Cluster.Cluster),
  (node) => (node as Node).platform.directory ?? process.cwd(),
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

/** A cluster that stays open until it is closed. */
export interface OpenCluster extends AsyncDisposable {
  /** What the program makes lasts until `close`, unless it is scoped. Aborting `signal` interrupts it. */
  run<A, E>(program: Program<A, E>, options?: { readonly signal?: AbortSignal | undefined }): Promise<A>
  /** Interrupts the runs that are left, and ends the workers. */
  close(): Promise<void>
}

/**
 * A cluster for servers, plain async code and the REPL.
 *
 * @example
 * const cluster = await Tutti.open()
 * console.log(await cluster.run(Task.call((n: number) => n * n, 7)))
 * await cluster.close()
 */
export const open = async (options?: Options): Promise<OpenCluster> => {
  const scope = Scope.makeUnsafe()
  const starting = Effect.onError(Scope.provide(startCluster(options), scope), (cause) =>
    Scope.close(scope, Exit.failCause(cause)),
  )
  const node = await Effect.runPromise(starting)
  const made = Scope.forkUnsafe(scope)
  const runs = Scope.forkUnsafe(scope, "parallel")
  let closing: Promise<void> | undefined
  const closed = () =>
    new NoWorkers({ message: "The cluster has closed, so this run cannot go on. Wait for runs before `close`." })
  const close = (): Promise<void> => (closing ??= Effect.runPromise(Scope.close(scope, Exit.void)))
  const run: OpenCluster["run"] = (program, runOptions) =>
    new Promise((resolve, reject) => {
      warnOfUnknownOptions("OpenCluster.run", runOptions, { signal: true })
      const signal = runOptions?.signal
      if (closing) return reject(closed())
      const fiber = Effect.runForkWith(node.context)(Scope.provide(program, made), { signal })
      Fiber.runIn(fiber, runs).addObserver((exit) => {
        if (Exit.isSuccess(exit)) resolve(exit.value)
        else if (Cause.hasInterruptsOnly(exit.cause) && signal?.aborted) reject(signal.reason)
        else
          reject(
            Cause.hasInterruptsOnly(exit.cause) && scope.state._tag === "Closed" ? closed() : Cause.squash(exit.cause),
          )
      })
    })
  return { run, close, [Symbol.asyncDispose]: close }
}
