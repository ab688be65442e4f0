/** What goes wrong while the programs run. */
import * as Effect from "effect/Effect"
import { Cluster, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import type { Dice } from "./Dice.ts"
import { journal, type Severity } from "./Journal.ts"

/** Short, so that a run with a silent death takes few ticks. */
export const SILENCE_MILLIS = 3000

/** Ten heartbeats in a row must be lost for a host to be, which this makes a chance of 1 in 1e10. */
const MILD_LOSS = 0.1

export const weather = (dice: Dice): TestCluster.Conditions => ({
  delay: { min: 0.05, max: dice.pick([0.1, 0.3, 2, 40]) },
  loss: dice.pick([0, 0, 0, 0.02, MILD_LOSS]),
  duplication: dice.pick([0, 0, 0.2]),
  linkFailure: dice.pick([0, 0.01, 0.1, 0.4]),
})

type Fault = (worker: number, other: number, dice: Dice) => Effect.Effect<unknown, unknown, Cluster.Cluster>

const lasting = (fault: TestCluster.Fault, millis: number) =>
  Effect.andThen(fault, Effect.andThen(Effect.sleep(millis), TestCluster.heal))

/** Even four of these in a row leave most of the heartbeats of one silence. */
const briefly = (fault: TestCluster.Fault, dice: Dice) => lasting(fault, dice.millis(SILENCE_MILLIS / 12))

/** From just short of the silence to well past it, so that a worker may come back as it is given up on, or after. */
const tooLong = (fault: TestCluster.Fault, dice: Dice) => lasting(fault, (SILENCE_MILLIS * dice.between(70, 200)) / 100)

const compute = Task.make("search/compute", (millis: number) => TestCluster.compute(millis))

const mild: Record<string, Fault> = {
  "changes the weather": (_worker, _other, dice) => TestCluster.network(weather(dice)),
  "freezes briefly": (worker, _, dice) => briefly(TestCluster.freeze(worker), dice),
  "cuts off briefly": (worker, _, dice) => briefly(TestCluster.partition([worker]), dice),
  "stops the broker": (_worker, _other, dice) => tooLong(TestCluster.stopBroker, dice),
  "keeps the controller busy": (_worker, _other, dice) => TestCluster.compute(dice.millis(2 * SILENCE_MILLIS)),
  "keeps a worker busy for longer than the silence": (on, _, dice) =>
    Effect.ignore(Task.call(compute, SILENCE_MILLIS + dice.millis(SILENCE_MILLIS), { on })),
  "adds a worker": () => Effect.forkChild(Effect.ignore(Cluster.add(1))),
}

const orderly: Record<string, Fault> = {
  removes: (worker) => Effect.forkChild(Cluster.remove([worker], { grace: "10 minutes" })),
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

const WORST: Record<Severity, Record<string, Fault>> = { mild, orderly, deadly }

/** Inflicts a few faults, one after another, and leaves the network whole. */
export const faults = Effect.fnUntraced(function* (dice: Dice) {
  for (let left = dice.between(1, 4); left > 0; left--) {
    yield* Effect.sleep(dice.millis(400))
    const workers = yield* Cluster.workers
    if (workers.length === 0) continue
    const [name, fault] = dice.pick(
      Object.entries(
        dice.chance(0.7)
          ? WORST[journal.severity]
          : dice.pick([mild, mild, journal.severity === "mild" ? mild : orderly]),
      ),
    )
    const [worker, other] = [dice.pick(workers).id, dice.pick(workers).id]
    journal.note(`FAULT: ${name} (worker ${worker})`)
    yield* fault(worker, other, dice)
  }
  yield* TestCluster.network({})
})
