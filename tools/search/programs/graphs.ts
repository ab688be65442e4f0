/** Graphs of futures that can be computed again, values that spread, and references that spill. */
import * as Effect from "effect/Effect"
import { Future, RemoteRef, Task } from "tutti"
import { TestCluster } from "tutti/testing"
import { type Ballast, ballast, checkBallast, heaviest } from "../ballast.ts"
import { Dice } from "../Dice.ts"
import { attempt, journal, together } from "../Journal.ts"
import { impatiently, someWorker } from "./work.ts"

interface Sum {
  readonly sum: number
  readonly ballast: Ballast
}

interface Vertex {
  readonly future: Future.Future<Sum, unknown>
  readonly sum: number
}

interface Step {
  readonly key: number
  readonly millis: number
  readonly inputs: ReadonlyArray<Vertex["future"]>
}

const checked = (sum: number, what: string) => (value: Sum) =>
  Effect.sync(() => {
    checkBallast(value.ballast, what)
    journal.check(value.sum === sum, () => `${what} is ${value.sum}, and not ${sum}.`)
  })

/** Its key decides all of its result, so a second run gives the same. */
const add = Task.make("search/add", ({ key, millis, inputs }: Step) =>
  Effect.gen(function* () {
    journal.list(key).push(0)
    let sum = key
    for (const input of inputs) {
      const value = yield* Future.get(input as Future.Future<Sum>)
      checkBallast(value.ballast, `an input of stage ${key}`)
      sum += value.sum
    }
    yield* TestCluster.compute(millis)
    return { sum, ballast: ballast(Dice.of(key), 0.8) }
  }),
)

const read = Task.make("search/read-sum", (future: Future.Future<Sum>) => Future.get(future))

const readAnywhere = ({ future, sum }: Vertex, dice: Dice, what: string) =>
  Effect.tap(dice.chance(0.3) ? Future.get(future) : Task.call(read, future as Future.Future<Sum>), checked(sum, what))

/** No release and no orderly departure may cost a result, and with neither a stage runs once. */
export const graphs = Effect.gen(function* () {
  const dice = yield* Dice.here
  const vertices: Array<Vertex> = []
  const mayRelease = dice.chance(0.5)
  for (let left = dice.between(2, 8); left > 0; left--) {
    const key = journal.key()
    const inputs = vertices.length > 0 ? dice.some(0, 2, () => dice.pick(vertices)) : []
    const step = { key, millis: dice.millis(100), inputs: inputs.map(({ future }) => future) }
    const spawned = yield* attempt(`stage ${key}`, Task.spawn(add, step, { recompute: true }))
    if (!spawned) return
    vertices.push({ future: spawned.value, sum: inputs.reduce((sum, input) => sum + input.sum, key) })
    if (journal.severity === "mild" && !mayRelease)
      journal.audits.push(() =>
        journal.check(journal.list(key).length <= 1, () => `Stage ${key} ran again for nothing.`),
      )
  }
  const use = Effect.fnUntraced(function* () {
    yield* Effect.sleep(dice.millis(1500))
    const vertex = dice.pick(vertices)
    if (mayRelease && dice.chance(0.4)) yield* attempt("a release", Future.release(vertex.future))
    else yield* attempt("a read of a stage", impatiently(dice, readAnywhere(vertex, dice, "The sum of a stage")))
  })
  yield* together(dice.some(2, 10, use))
})

/** Many workers want one value at about the same time, so some get it from others. */
export const broadcasts = Effect.gen(function* () {
  const dice = yield* Dice.here
  const sum = journal.key()
  const made = yield* attempt("a broadcast", Future.of({ sum, ballast: heaviest() }))
  if (!made) return
  const one = Effect.fnUntraced(function* () {
    yield* Effect.sleep(dice.millis(30))
    const reading = Task.call(read, made.value, { on: yield* someWorker(dice) })
    yield* attempt("a read of a broadcast", Effect.tap(reading, checked(sum, "A broadcast")), { isTied: true })
  })
  yield* together(dice.some(3, 8, one))
})

const raise = Task.make("search/raise", (value: { sum: number }) => Effect.map(Effect.sleep(5), () => void value.sum++))

/** A change in place is never lost, however often the value goes to disk. */
export const spillingReferences = Effect.gen(function* () {
  const dice = yield* Dice.here
  const on = yield* someWorker(dice)
  const one = Effect.gen(function* () {
    const ref = yield* RemoteRef.make({ sum: 0, ballast: ballast(dice, 1) }, { on, spill: true })
    const raises = dice.some(1, 3, () => Effect.delay(RemoteRef.use(ref, raise), dice.millis(100)))
    yield* together(raises)
    yield* Effect.flatMap(RemoteRef.get(ref), checked(raises.length, "A spilling reference"))
  })
  yield* together(dice.some(2, 6, () => attempt("a spilling reference", one, { isTied: true })))
})
