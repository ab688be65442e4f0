import { setTimeout } from "node:timers/promises"
import * as Effect from "effect/Effect"
import { Cluster, Parallel, Task, Tutti } from "tutti"
import { check, chosen, report, scaled, stopwatch } from "./protocol.ts"
import { checkSquares, numbers } from "./work.ts"

const ITEMS = 640
const ITEM_MILLIS = Math.max(200, scaled(1000))

const lateSquare = Task.make("lateSquare", { retries: 2 }, (n: number) => setTimeout(ITEM_MILLIS, n * n))

const program = Effect.gen(function* () {
  const kills = chosen({ calm: 0, killed: 1 })
  yield* Task.everywhere(lateSquare, 0)
  const doomed = (yield* Cluster.workers).slice(0, kills)
  const kill = Effect.sync(() => doomed.forEach(({ pid }) => process.kill(pid, "SIGKILL")))
  const elapsed = stopwatch()
  const killing = yield* Effect.forkChild(Effect.delay(kill, 2.5 * ITEM_MILLIS))
  const squares = yield* Parallel.map(numbers(ITEMS), lateSquare)
  const seconds = elapsed()
  checkSquares(squares, ITEMS)
  check(killing.pollUnsafe() !== undefined, "a kill during the map")
  report(seconds)
})

Tutti.runMain(program)
