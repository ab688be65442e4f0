/** What goes wrong while the programs run. */
import * as Effect from "effect/Effect"
import { Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import type { Dice } from "./Dice.ts"
import { briefly, type Fault, type Faults, lasting, SILENCE_MILLIS, tooLong } from "./hardships.ts"
import { journal, type Severity } from "./Journal.ts"
import { REPLICA_FAULTS } from "./replicas.ts"

/** Ten heartbeats in a row must be lost for a host to be, which this makes a chance of 1 in 1e10. */
const MILD_LOSS = 0.1

export const weather = (dice: Dice): TestCluster.Conditions => ({
  delay: { min: 0.05, max: dice.pick([0.1, 0.3, 2, 40]) },
  loss: dice.pick([0, 0, 0, 0.02, MILD_LOSS]),
  duplication: dice.pick([0, 0, 0.2]),
  linkFailure: dice.pick([0, 0.01, 0.1, 0.4]),
})

const compute = Task.make("search/compute", (millis: number) => TestCluster.compute(millis))

const mild: Record<string, Fault> = {
  "changes the weather": (_worker, _other, dice) => TestCluster.network(weather(dice)),
  "freezes briefly": (worker, _, dice) => briefly(TestCluster.freeze(worker), dice),
  "cuts off briefly": (worker, _, dice) => briefly(TestCluster.partition([worker]), dice),
  "stops the broker": (_worker, _other, dice) => tooLong(TestCluster.stopBroker, dice),
  "keeps the program busy": (_worker, _other, dice) => TestCluster.compute(dice.millis(2 * SILENCE_MILLIS)),
  "keeps a worker busy for longer than the silence": (on, _, dice) =>
    Effect.ignore(Task.call(compute, SILENCE_MILLIS + dice.millis(SILENCE_MILLIS), { on })),
  "adds a worker": () => Effect.forkChild(Effect.ignore(Cluster.add(1))),
}

const orderly: Record<string, Fault> = {
  // A controller stands in for the last worker, and a coordinator does not.
  removes: (worker) =>
    Effect.andThen(
      journal.isReplicated ? Effect.ignore(Cluster.add(1)) : Effect.void,
      Effect.forkChild(Cluster.remove([worker], { grace: "10 minutes" })),
    ),
}

/** Chance alone seldom stops a host between its check and its write. */
export const nextWriter: Effect.Effect<number> = Effect.callback((resume) => {
  journal.onWrite = (worker) => void (worker !== 1 && resume(Effect.succeed(worker)))
})

const deadly: Record<string, Fault> = {
  "freezes the next to write, or else": (worker, _, dice) =>
    Effect.flatMap(Effect.race(nextWriter, Effect.delay(Effect.succeed(worker), 300)), (writer) =>
      tooLong(TestCluster.freeze(writer), dice),
    ),
  "kills the thread of": (worker) => TestCluster.kill(worker),
  "kills the process of": (worker) => TestCluster.kill(worker, "process"),
  "kills the machine of": (worker) => TestCluster.kill(worker, "machine"),
  "removes in haste": (worker, _, dice) => Effect.forkChild(Cluster.remove([worker], { grace: dice.millis(50) })),
  freezes: (worker, _, dice) => tooLong(TestCluster.freeze(worker), dice),
  "cuts off": (worker, _, dice) => tooLong(TestCluster.partition([worker]), dice),
  "cuts one link of": (worker, other, dice) =>
    lasting(TestCluster.partition([worker], { from: [other] }), SILENCE_MILLIS * dice.between(1, 4)),
}

const WORKER_FAULTS: Faults = { mild, orderly, deadly }

/** The workers, or in a replicated cluster more often the replicas, among which the leader counts twice. */
const targets = Effect.fnUntraced(function* (dice: Dice) {
  if (!journal.isReplicated || dice.chance(0.3))
    return { nodes: (yield* Cluster.workers).map(({ id }) => id), choices: WORKER_FAULTS }
  const [replicas, leader] = [yield* TestCluster.replicas, yield* TestCluster.leader]
  return { nodes: leader === undefined ? replicas : [...replicas, leader], choices: REPLICA_FAULTS }
})

/** Inflicts a few faults, one after another, and leaves the network whole. */
export const faults = Effect.fnUntraced(function* (dice: Dice) {
  const { severity } = journal
  for (let left = dice.between(1, 4); left > 0; left--) {
    yield* Effect.sleep(dice.millis(400))
    const { nodes, choices } = yield* targets(dice)
    if (nodes.length === 0) continue
    const level: Severity = dice.chance(0.7)
      ? severity
      : dice.pick(["mild", "mild", severity === "mild" ? "mild" : "orderly"])
    const [name, fault] = dice.pick(Object.entries(choices[level]))
    const [node, other] = [dice.pick(nodes), dice.pick(nodes)]
    journal.note(`FAULT: ${name} (node ${node})`)
    yield* fault(node, other, dice)
  }
  yield* TestCluster.network({})
})
