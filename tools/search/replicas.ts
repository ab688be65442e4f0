/** The faults of a replicated cluster, and what only such a cluster must hold to. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Cluster, WorkerId } from "tutti"
import { TestCluster } from "tutti/testing"
import { CurrentSimulation } from "../../libs/testing/dist/simulation/Simulation.js"
import { hearFrom } from "../../libs/testing/dist/simulation/Thread.js"
import type { Dice } from "./Dice.ts"
import { briefly, type Fault, type Faults, lasting, SILENCE_MILLIS, tooLong } from "./hardships.ts"
import { journal } from "./Journal.ts"

/** A copy that is started may meet the next fault before it is ready, and then ends. An operator starts another. */
const addOne = Effect.retry(TestCluster.addReplica(), { times: 10 })

const replaced = (replica: WorkerId, fault: TestCluster.Fault, dice: Dice) =>
  Effect.gen(function* () {
    journal.departed.add(replica)
    yield* fault
    yield* Effect.forkDetach(Effect.delay(addOne, dice.millis(2 * SILENCE_MILLIS)))
  })

/** Chance alone seldom strikes a coordinator between its election and the end of its rebuild. */
const nextLeader = Effect.fnUntraced(function* (dice: Dice) {
  const last = yield* TestCluster.leader
  if (last !== undefined) yield* TestCluster.kill(1)
  for (let waited = 0; waited < SILENCE_MILLIS; waited += 2) {
    if ((yield* TestCluster.leader) !== undefined) break
    yield* Effect.sleep(2)
  }
  yield* Effect.sleep(dice.millis(200))
  return yield* TestCluster.leader
})

const killCoordinator = Effect.flatMap(TestCluster.leader, (leader) => (leader ? TestCluster.kill(1) : Effect.void))

/** A change of coordinator is mild: no worker leaves, and nothing fails. */
const mild: Record<string, Fault> = {
  "kills the coordinator's thread": () => killCoordinator,
  "kills the coordinator's thread, and its successor's": (_replica, _other, dice) =>
    Effect.andThen(nextLeader(dice), killCoordinator),
  "freezes briefly the replica": (replica, _, dice) => briefly(TestCluster.freeze(replica), dice),
  "cuts off briefly the replica": (replica, _, dice) => briefly(TestCluster.partition([replica]), dice),
  "adds a replica": () => Effect.forkDetach(addOne),
}

const orderly: Record<string, Fault> = {
  "deploys a copy in place of the replica": (replica) =>
    Effect.andThen(addOne, () => {
      journal.departed.add(replica)
      return Effect.forkDetach(TestCluster.stopReplica(replica))
    }),
}

const deadly: Record<string, Fault> = {
  "kills the process of the replica": (replica, _, dice) =>
    replaced(replica, TestCluster.kill(replica, "process"), dice),
  "kills the machine of the replica": (replica, _, dice) =>
    replaced(replica, TestCluster.kill(replica, "machine"), dice),
  "freezes the replica": (replica, _, dice) => tooLong(TestCluster.freeze(replica), dice),
  "freezes for about a lease the replica": (replica, _, dice) =>
    lasting(TestCluster.freeze(replica), (SILENCE_MILLIS * dice.between(25, 60)) / 100),
  "freezes the next to lead, or else the replica": (replica, _, dice) =>
    Effect.flatMap(nextLeader(dice), (leader) => tooLong(TestCluster.freeze(leader ?? replica), dice)),
  "cuts off the replica": (replica, _, dice) => tooLong(TestCluster.partition([replica]), dice),
  "cuts from one other the replica": (replica, other, dice) =>
    lasting(TestCluster.partition([replica], { from: [other] }), SILENCE_MILLIS * dice.between(1, 4)),
  "kills all copies, and so the replica": Effect.fnUntraced(function* (_replica, _other, dice) {
    for (const id of yield* TestCluster.replicas) yield* TestCluster.kill(id, dice.pick(["process", "machine"]))
    yield* Effect.delay(addOne, dice.millis(2 * SILENCE_MILLIS))
  }),
}

export const REPLICA_FAULTS: Faults = { mild, orderly, deadly }

/** Runs a program as a new copy's own, until it ends or the copy does. */
export const onReplica = (program: Effect.Effect<unknown, never, Cluster.Cluster | Scope.Scope>) =>
  Effect.gen(function* () {
    const simulation = (yield* CurrentSimulation)!
    let isOver = false
    let onOver = (): void => {}
    const end = Effect.sync(() => {
      isOver = true
      onOver()
    })
    const noteInterrupt = Effect.addFinalizer(() => Effect.sync(() => (journal.hasInterrupted ||= !isOver)))
    const id = yield* TestCluster.addReplica(
      Effect.andThen(Effect.forkScoped(Effect.ensuring(program, end)), noteInterrupt),
    )
    const over = hearFrom((done) => (isOver ? done() : (onOver = done)))
    yield* Effect.raceFirst(over, simulation.copies.get(id)!.ended)
  }).pipe(Effect.ignore)

/** From now on, no process may speak to a coordinator once it has spoken to a later one. */
export const watchEpochs: Effect.Effect<void> = Effect.map(Effect.service(CurrentSimulation), (simulation) => {
  const { wire, epochs } = simulation!
  const followed = new Map<number, number>()
  wire.tap = (from, to) => {
    const [epoch, latest = 0] = [epochs.get(to), followed.get(from)]
    if (epoch === undefined || epoch === latest || epochs.has(from)) return
    journal.check(epoch > latest, () => `Process ${from} obeys epoch ${epoch}, after epoch ${latest}.`)
    followed.set(from, epoch)
  }
})

/** It covers all the programs that have run on this store. */
export const auditIds: Effect.Effect<void> = Effect.map(Effect.service(CurrentSimulation), (simulation) => {
  const reused = simulation!.started.filter((id, at, all) => all.indexOf(id) < at)
  journal.check(reused.length === 0, () => `The ids ${reused} were given to two nodes.`)
})

/** A client hears of no replica's end, nor of a worker that came and went while it had no coordinator. */
export const noteDepartures = (present: ReadonlyArray<WorkerId>): Effect.Effect<void> =>
  Effect.map(Effect.service(CurrentSimulation), (simulation) => {
    for (const id of simulation!.started) if (!present.includes(id)) journal.departed.add(id)
  })
