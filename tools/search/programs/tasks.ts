/** Calls, futures, streams and references. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Future, RemoteRef, Task, WorkerPool } from "tutti"
import { ballast, checkBallast } from "../ballast.ts"
import { Dice } from "../Dice.ts"
import { attempt, journal, together } from "../Journal.ts"
import { auditRuns, type Chore, checkResult, chore, impatiently, plainWork, someWorker, work } from "./work.ts"

const checking = (given: Chore) => (result: Chore) => Effect.sync(() => checkResult(given, result))

export const calls = Effect.gen(function* () {
  const dice = yield* Dice.here
  const pool = dice.chance(0.2) ? yield* attempt("a pool", WorkerPool.make(), { isTied: true }) : undefined
  const one = Effect.fnUntraced(function* () {
    const input = chore(dice, 400)
    const retries = dice.pick([0, 0, 1, 3])
    const on = pool?.value ?? (dice.chance(0.2) ? yield* someWorker(dice) : "any")
    auditRuns(input, retries)
    if (dice.chance(0.5)) yield* Effect.sleep(dice.millis(200))
    const call = Effect.tap(Task.call(dice.pick([work, work, plainWork]), input, { on, retries }), checking(input))
    yield* attempt(`call ${input.key}`, impatiently(dice, call), { isTied: on !== "any" })
  })
  yield* together(dice.some(1, 10, one))
})

const readFuture = Task.make("search/read", (future: Future.Future<Chore>) => Future.get(future))

export const futures = Effect.gen(function* () {
  const dice = yield* Dice.here
  const one = Effect.fnUntraced(function* () {
    const input = chore(dice, 200, 0.3)
    const retries = dice.pick([0, 0, 2])
    auditRuns(input, retries)
    const spawned = yield* attempt(`spawn ${input.key}`, Task.spawn(work, input, { retries }))
    if (!spawned) return
    const read = Effect.fnUntraced(function* () {
      yield* Effect.sleep(dice.millis(500))
      const reading = dice.chance(0.5) ? Future.get(spawned.value) : Task.call(readFuture, spawned.value)
      yield* attempt(`a read of future ${input.key}`, impatiently(dice, Effect.tap(reading, checking(input))))
    })
    yield* together(dice.some(0, 3, read))
  }, Effect.scoped)
  yield* together(dice.some(1, 3, one))
})

const count = Task.make("search/count", function* (length: number) {
  const dice = Dice.of(journal.key())
  for (let item = 0; item < length; item++) yield { item, ballast: ballast(dice, journal.ballastShare / 4) }
})

export const streams = Effect.gen(function* () {
  const dice = yield* Dice.here
  const length = dice.pick([0, 3, 100])
  let seen = 0
  const consume = Stream.runForEach(Task.stream(count, length, { retries: 1 }), ({ item, ballast }) => {
    checkBallast(ballast, `item ${item} of a stream`)
    journal.check(item === seen++, () => `A stream gave item ${item} in place ${seen - 1}.`)
    return dice.chance(0.05) ? Effect.sleep(dice.millis(100)) : Effect.void
  })
  const whole = Effect.map(consume, () => journal.check(seen === length, () => `A stream ended after ${seen} items.`))
  yield* attempt("a stream", impatiently(dice, whole))
})

const slowIncrement = Task.make("search/increment", (total: number) => Effect.as(Effect.sleep(1), total + 1))

const updateRef = Task.make("search/update", (ref: RemoteRef.RemoteRef<number>) => RemoteRef.update(ref, slowIncrement))

/** Updates take turns, so none that was answered is lost. */
export const references = Effect.gen(function* () {
  const dice = yield* Dice.here
  const tied = { isTied: true }
  const made = yield* attempt("a reference", RemoteRef.make(0, { on: yield* someWorker(dice) }), tied)
  if (!made) return
  const update = () =>
    dice.chance(0.5) ? RemoteRef.update(made.value, slowIncrement) : Task.call(updateRef, made.value)
  const updates = yield* together(dice.some(1, 5, () => attempt("an update", update(), tied)))
  const total = yield* attempt("a read of a reference", RemoteRef.get(made.value), tied)
  const answered = updates.filter(Boolean).length
  journal.check(
    !total || (total.value >= answered && total.value <= updates.length),
    () => `A reference counts ${total?.value}, after ${answered} of ${updates.length} updates were answered.`,
  )
})
