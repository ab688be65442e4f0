/** One node computes for minutes, and programs that have nothing to do with it must not wait for it. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { Cluster, Task, type WorkerId } from "tutti"
import { CurrentSimulation } from "../../libs/testing/dist/simulation/Simulation.js"
import { Dice } from "./Dice.ts"
import { attempt, journal } from "./Journal.ts"
import { hog, STALL_MILLIS } from "./programs/hog.ts"

export type Stalled = WorkerId | "client"

/** Far longer than any program takes, whatever its faults, and yet well within the stall. */
const PROMPT_MILLIS = STALL_MILLIS / 2

/** Which node stalls in this run, if any. A worker does only where another is sure to stay, and can do the work. */
export const chooseStalled = Effect.fnUntraced(function* (dice: Dice) {
  const workers = yield* Cluster.workers
  if (journal.severity === "mild" && workers.length > 1 && dice.chance(0.6)) return dice.pick(workers).id
  return dice.chance(0.15) ? ("client" as const) : undefined
})

const hogTask = Task.make("search/hog", () => hog)

const hogAsClient = Effect.gen(function* () {
  const simulation = (yield* CurrentSimulation)!
  let client: WorkerId | undefined
  const program = Effect.flatMap(Cluster.self, (id) => {
    client = id
    return Effect.asVoid(attempt("the hog", hog))
  })
  yield* simulation.runClient(program)
  if (client !== undefined) journal.departed.add(client)
})

/** Starts the programs once the stall has begun, on the very workers that are sending to the stalled node. */
export const besideStall = Effect.fnUntraced(function* <A, E, R>(stalled: Stalled, programs: Effect.Effect<A, E, R>) {
  const begun = Effect.callback<void>((resume) => {
    journal.onStall = () => resume(Effect.void)
  })
  const hogging = yield* Effect.forkChild(
    stalled === "client"
      ? hogAsClient
      : Effect.asVoid(attempt("the hog", Task.call(hogTask, undefined, { on: stalled }))),
  )
  yield* Effect.raceFirst(begun, Fiber.join(hogging))
  yield* Effect.sleep((yield* Dice.here).millis(1000))
  const related = new Set(journal.waiting)
  const running = yield* Effect.forkChild(programs)
  if (Option.isNone(yield* Effect.timeoutOption(Fiber.await(running), PROMPT_MILLIS)))
    journal.violations.push(
      `Unrelated work waits for node ${journal.stall?.node}, which computes: ${journal.unfinished(related)}.`,
    )
  yield* Fiber.join(running)
  yield* Fiber.join(hogging)
})
