/** Starts a simulated cluster for a program, and sees the program to its end. */
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Logger from "effect/Logger"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { bytesOf, Cluster, defaultLimits, ReplacedLayers, startController } from "#core"
import { defaultLiveness } from "#host"
import { openNetwork } from "./controller.ts"
import type { Deployment } from "./Deployment.ts"
import { type Options, readOptions } from "./options.ts"
import { startReplicated } from "./replicated.ts"

/** `services` make a fiber one of the program's, and `start` needs them. Throws `InvalidConfig`. */
export const prepare = (deployment: Deployment, options: Options) => {
  const { direct, silenceMillis, profile, queueMillis, wallMillis, layers, ...controller } = readOptions(options)
  const limits = { ...defaultLimits, ...options.limits }
  const simulation = deployment.simulate({
    direct,
    liveness: { ...defaultLiveness, silenceMillis },
    queueMillis,
    wallMillis,
    workerSettings: { limits, forwardOutput: true, memoryLimit: bytesOf(options.memoryLimit) },
    services: Context.make(ReplacedLayers, layers),
  })
  simulation.wire.profile = profile
  const services = Context.merge(simulation.services, simulation.main.services)
  const start = Effect.gen(function* () {
    const context = Context.omit(Scope.Scope)(yield* Effect.context<never>())
    const platform = simulation.main.platform("controller", 1, context, simulation.storage)
    const settings = {
      ...controller,
      limits,
      keepsCallSites: false,
      resources: options.resources,
      load: (options.load ?? []).map((module) => platform.code.resolve(module)),
      launch: { count: options.workers, threads: options.threads },
    }
    if (options.replicas !== undefined) {
      // The copies are the user's own program, so they log where the test does.
      const loggers = Context.make(Logger.CurrentLoggers, Context.get(context, Logger.CurrentLoggers))
      return yield* startReplicated(simulation, { ...settings, loggers }, options.replicas, platform)
    }
    return yield* startController({
      ...settings,
      platform,
      resumes: () => true,
      openNetwork: (roster) => Effect.sync(() => openNetwork(simulation, roster)),
    })
  })
  return { simulation, services, start: Effect.orDie(start) }
}

/**
 * The program runs on a fiber that is no child of the caller's, since a program that is killed never ends, and cannot be
 * interrupted either.
 */
export const runProgram = Effect.fnUntraced(function* <A, E, R>(
  deployment: Deployment,
  options: Options,
  program: Effect.Effect<A, E, R>,
) {
  const outer = yield* Effect.context<Exclude<Exclude<R, Cluster.Cluster>, Scope.Scope>>()
  const { simulation, services, start } = prepare(deployment, options)
  const outcome = Deferred.makeUnsafe<Option.Option<A>, E>()
  const end = (exit: Exit.Exit<Option.Option<A>, E>): void => {
    simulation.end()
    deployment.operator.post(() => Deferred.doneUnsafe(outcome, exit))
  }
  simulation.killProgram = () => end(Exit.succeed(Option.none()))
  const life = Effect.scoped(Effect.flatMap(start, (node) => Effect.provideService(program, Cluster.Cluster, node)))
  const fiber = Effect.runForkWith(Context.merge(outer, services))(Effect.asSome(life))
  fiber.addObserver(end)
  return yield* Effect.onInterrupt(Deferred.await(outcome), () => {
    simulation.main.post(() => fiber.interruptUnsafe())
    return Effect.exit(Deferred.await(outcome))
  })
})
