/** The tasks that programs of calls and maps run. */
import * as Effect from "effect/Effect"
import { Cluster, Task, type WorkerId } from "tutti"
import { TestCluster } from "tutti/testing"
import { type Ballast, ballast, checkBallast } from "../ballast.ts"
import type { Dice } from "../Dice.ts"
import { journal } from "../Journal.ts"

export interface Chore {
  /** Names the list of the workers that began it. */
  readonly key: number
  readonly computes: number
  readonly sleeps: number
  readonly ballast: Ballast
}

export const chore = (dice: Dice, longest: number, heavy = journal.ballastShare): Chore => ({
  key: journal.key(),
  computes: dice.chance(0.3) ? dice.millis(longest) : 0,
  sleeps: dice.chance(0.4) ? dice.millis(longest) : 0,
  ballast: ballast(dice, heavy),
})

export const checkResult = (given: Chore, result: Chore): void => {
  journal.check(result.key === given.key, () => `Task ${given.key} gave the result of task ${result.key}.`)
  checkBallast(result.ballast, `the result of task ${given.key}`)
}

/** Gives its input back. */
export const work = Task.make("search/work", (input: Chore) =>
  Effect.gen(function* () {
    journal.list(input.key).push(yield* Cluster.self)
    if (input.computes > 0) yield* TestCluster.compute(input.computes)
    if (input.sleeps > 0) yield* Effect.sleep(input.sleeps)
    return input
  }),
)

/** The same with a plain body, which gets no fiber. */
export const plainWork = Task.make("search/plain", (input: Chore, { worker }) => {
  journal.list(input.key).push(worker)
  return input
})

/** A task runs at most once more for each retry, and only once on the workers that have stayed. */
export const auditRuns = ({ key }: Chore, retries: number): void =>
  void journal.audits.push(() => {
    const runs = journal.list(key)
    const isFair = runs.length <= 1 + retries && runs.filter((worker) => !journal.departed.has(worker)).length <= 1
    journal.check(isFair, () => `Task ${key}, with ${retries} retries, ran on workers ${runs}.`)
  })

export const isWorkerStalled: Effect.Effect<boolean, never, Cluster.Cluster> = Effect.map(Cluster.workers, (workers) =>
  workers.some(({ id }) => id === journal.stall?.node),
)

/** A worker that is there now and is not stalled, or the controller if none is. A coordinator takes no work. */
export const someWorker = (dice: Dice): Effect.Effect<WorkerId, never, Cluster.Cluster> =>
  Effect.flatMap(Cluster.workers, (workers) => {
    const free = workers.filter(({ id }) => id !== journal.stall?.node)
    if (free.length > 0) return Effect.succeed(dice.pick(free).id)
    if (!journal.isReplicated) return Effect.succeed(1)
    const [departed] = journal.departed
    return departed === undefined ? Effect.delay(someWorker(dice), 100) : Effect.succeed(departed)
  })

/** Sometimes gives up on an operation part of the way. */
export const impatiently = <A, E, R>(dice: Dice, operation: Effect.Effect<A, E, R>): Effect.Effect<unknown, E, R> =>
  dice.chance(0.25) ? Effect.timeoutOption(operation, dice.millis(300)) : operation
