/** A bank that goes through several programs on one store, under every fault, and is audited after each. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { Actor, Cluster, Task } from "tutti"
import type { Records } from "tutti/plugin"
import { TestCluster } from "tutti/testing"
import { CurrentSimulation } from "../../../libs/testing/dist/simulation/Simulation.js"
import type { Dice } from "../Dice.ts"
import { faults, nextWriter } from "../faults.ts"
import { journal, together } from "../Journal.ts"
import { auditIds, watchEpochs } from "../replicas.ts"
import { Account, NAMED } from "./Account.ts"
import { auditAnyMoment, auditLeftovers, auditOutcome, readStore } from "./audit.ts"
import { auditBackup } from "./backup.ts"
import { book, openBook, shiftOnWorker, workShift } from "./orders.ts"

/** Far longer than any order takes once the faults are over, even after the clock was set back. */
const PATIENCE = "30 minutes"

type Program = Effect.Effect<unknown, unknown, Cluster.Cluster | Scope.Scope>

const storeOfSimulation: Effect.Effect<Records, unknown> = Effect.gen(function* () {
  const store = yield* (yield* CurrentSimulation)!.storage.loadStore("memory")
  return yield* Effect.scoped(store.open({}, { warn: journal.note }))
})

/** Spawns the named account again whenever it has stopped. */
const keepOpen = (dice: Dice) => {
  const restart = dice.chance(0.7) ? ({ max: 100, within: "1 minute", maxBackoff: 50 } as const) : undefined
  const life = Effect.flatMap(Actor.spawn(Account, NAMED, { name: NAMED, restart }), (it) => Actor.monitor(it))
  return Effect.forever(Effect.andThen(Effect.ignore(Effect.scoped(life)), Effect.sleep(200)))
}

/** A teller on a worker is lost with it, and the program then takes over. */
const tellers = (dice: Dice) =>
  together(
    book.map((_, teller) =>
      Effect.andThen(
        dice.chance(0.3) ? Effect.ignore(Task.call(shiftOnWorker, teller)) : Effect.void,
        workShift(teller),
      ),
    ),
  )

export const bank = Effect.fnUntraced(function* (dice: Dice, { limits }: TestCluster.Options) {
  openBook(dice)
  const options = { limits: { ...limits, ...(dice.chance(0.25) && { durableMessages: dice.between(3, 12) }) } }
  journal.note(`a bank, with ${JSON.stringify(options)}`)
  let records: Records
  let hasClockGoneBack = false

  const jump = Effect.suspend(() => {
    const [direction, millis] = [dice.pick(["forwards", "back"]), dice.millis(30_000)]
    hasClockGoneBack ||= direction === "back"
    journal.note(`FAULT: sets the clock ${direction} by ${millis} ms`)
    return TestCluster.setClock(direction, millis)
  })
  const failStore = Effect.suspend(() => {
    const [share, millis] = [dice.pick([0.05, 0.3, 1]), dice.millis(3000)]
    journal.note(`FAULT: ${share} of the store's work fails for ${millis} ms`)
    return Effect.andThen(TestCluster.failStore(share), Effect.delay(TestCluster.failStore(0), millis))
  })
  const killAmidCommit = Effect.gen(function* () {
    const worker = yield* Effect.tap(nextWriter, () => Effect.sleep(dice.millis(8)))
    journal.note(`FAULT: kills worker ${worker} amid a commit`)
    yield* TestCluster.kill(worker, dice.pick(["thread", "process", "machine"]))
  }).pipe(Effect.timeoutOption(2000))
  const sometimes = (fault: Effect.Effect<unknown, never, Cluster.Cluster>, most: number) =>
    Effect.all(dice.some(0, most, () => Effect.delay(fault, dice.millis(2000))))
  const trouble = () =>
    together<unknown, unknown, Cluster.Cluster>([
      faults(dice),
      sometimes(jump, 2),
      sometimes(killAmidCommit, journal.severity === "deadly" ? 3 : 0),
      sometimes(failStore, journal.severity === "deadly" ? 3 : 0),
    ])

  /** Runs a program, which is then killed or closes, and audits what it has left. */
  const live = Effect.fnUntraced(function* (what: string, program: Program) {
    const isKilled = dice.chance(0.7)
    const opened = Effect.map(storeOfSimulation, (store) => (records = store))
    const ending = Effect.suspend(() => {
      journal.note(`the program ${isKilled ? "is killed" : "closes"}`)
      return isKilled ? TestCluster.killProgram : Effect.void
    })
    journal.note(`a program begins, ${what}`)
    const backup = Effect.delay(
      Effect.suspend(() => (records ? auditBackup(records, dice) : Effect.void)),
      dice.millis(1500),
    )
    const ids = journal.isReplicated ? auditIds : Effect.void
    const exporting = yield* Effect.forkChild(dice.chance(0.3) ? backup : Effect.void)
    yield* TestCluster.run(
      Effect.all([opened, watchEpochs, Effect.forkScoped(keepOpen(dice)), program, ids, ending]),
      options,
    )
    yield* Fiber.join(exporting)
    yield* TestCluster.failStore(0)
    journal.onWrite = undefined
    const contents = yield* readStore(records)
    auditAnyMoment(contents, `After the program ${what}`)
    if (dice.chance(0.3)) yield* Effect.sleep(dice.millis(60_000))
    return contents
  })

  for (let left = dice.between(0, 3); left > 0; left--) {
    const work = together<unknown, unknown, Cluster.Cluster>([trouble(), tellers(dice)])
    yield* live(
      "that was cut short",
      Effect.andThen(Effect.forkScoped(work), Effect.sleep(dice.between(0, 30) + dice.millis(3000))),
    )
  }

  const finish = Effect.gen(function* () {
    const working = yield* Effect.forkChild(tellers(dice))
    yield* trouble()
    // The first try may go to a host whose death is not known yet.
    yield* Effect.retry(Effect.delay(Cluster.add(1), 1000), { times: 10 })
    if (Option.isSome(yield* Effect.timeoutOption(Fiber.join(working), PATIENCE))) return
    const left = book.flatMap((orders) => orders.find(({ isDone }) => !isDone)?.transfer.name ?? [])
    journal.violations.push(`Left waiting: the tellers, with ${left}.`)
  })
  // What is due must be handled with no request: by the program that met the faults, or else by the next.
  const wait = Effect.sleep(PATIENCE)
  const staysOn = dice.chance(0.5)
  let contents = yield* live("that took the last orders", staysOn ? Effect.andThen(finish, wait) : finish)
  if (!staysOn) {
    const stumbles = journal.severity === "deadly" && dice.chance(0.3)
    if (stumbles) yield* Effect.forkChild(failStore, { startImmediately: true })
    contents = yield* live("that only waited", wait)
  }
  auditOutcome(contents, hasClockGoneBack)

  yield* Effect.sleep("2 days")
  auditLeftovers(yield* live("of two days later", Effect.sleep("1 minute")))
})
