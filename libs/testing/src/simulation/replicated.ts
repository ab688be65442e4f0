/** Starts the copies of a replicated test cluster, and joins it as their client. */
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { LaunchFailed, type WorkerId } from "tutti/plugin"
import { type Cluster, type Platform, startClient } from "#core"
import { reconnecting } from "#core/reconnect"
import { attach } from "./attach.ts"
import { Replica, type ReplicaSettings } from "./Replica.ts"
import type { Simulation } from "./Simulation.ts"
import { hearFrom } from "./Thread.ts"

export type ReplicaProgram = Effect.Effect<unknown, never, Cluster.Cluster | Scope.Scope>

/** Starts a copy, and gives its id once it has its first workers. */
export const addReplica = (
  simulation: Simulation,
  settings: ReplicaSettings,
  program: ReplicaProgram = Effect.void,
): Effect.Effect<WorkerId, LaunchFailed> =>
  Effect.suspend(() => {
    let onReady = (): void => {}
    const ready = hearFrom((done) => (onReady = done))
    const announced = Effect.andThen(
      Effect.sync(() => onReady()),
      program,
    )
    const replica = new Replica(simulation, settings, announced)
    const failure = new LaunchFailed({ message: "The replica ended before it had started its workers." })
    return Effect.raceFirst(
      Effect.map(ready, () => replica.id!),
      Effect.andThen(replica.ended, Effect.fail(failure)),
    )
  })

const stopAll = (simulation: Simulation): Effect.Effect<unknown> =>
  Effect.suspend(() => {
    const replicas = [...simulation.replicas]
    simulation.heal()
    for (const replica of replicas) replica.stop()
    return Effect.forEach(replicas, ({ ended }) => ended)
  })

/** Closing the scope leaves the cluster, and then stops the copies that are left. */
export const startReplicated = Effect.fnUntraced(function* (
  simulation: Simulation,
  settings: ReplicaSettings,
  count: number,
  platform: Platform,
) {
  simulation.replicaSettings = settings
  yield* Effect.addFinalizer(() => stopAll(simulation))
  yield* Effect.replicateEffect(addReplica(simulation, settings), count, { concurrency: "unbounded" })
  const start = Effect.flatMap(
    attach(simulation, { process: simulation.process, thread: simulation.main }),
    (joined) => {
      simulation.programs.set(joined.id, simulation.process)
      return startClient({ ...joined, platform })
    },
  )
  const scope = yield* Scope.fork(yield* Effect.scope)
  const node = yield* Scope.provide(start, scope)
  return yield* reconnecting({ node, scope, start, downtimeMillis: simulation.settings.liveness.downtimeMillis })
})
